import { refuseProgramWorkload } from '../../base/input/fixtures';
import { at, InputError, unknownName } from '../../base/input/input-error';
import type { TextLine } from '../../base/input/text-file';
import type { SimulatedMachine } from '../../sim';
import { builtins, programBuiltins, setOptions, type ShellState } from './builtins';
import { devmem } from './devmem';
import { rdmsr, rdpmc, wrmsr } from './msr-tools';
import { setpci } from './setpci';
import { commandLists, NeedsShell, needsShell, type ShellCommand } from './shell';
import { advance, sleep } from './time-tools';
import { type Tool, type ToolContext, ToolFailure } from './tool';

const tools = new Map<string, Tool>([
  ['rdmsr', rdmsr],
  ['wrmsr', wrmsr],
  ['rdpmc', rdpmc],
  ['setpci', setpci],
  ['devmem', devmem],
  ['advance', advance],
  ['sleep', sleep],
  ['modprobe', () => undefined],
]);

export interface ScriptListener {
  /** Called before each command runs. */
  line?(line: number): void;
  /** Called before each `advance` or `sleep`, even one of length 0. */
  waiting?(): void;
  output(line: number, text: string): void;
  failure(line: number, text: string): void;
  /** Says how to run a script that needs a shell, given the words of the interpreter that it asks for. */
  readonly execAdvice?: (interpreter: readonly string[]) => string;
}

const nameOf = (path: string): string => path.slice(path.lastIndexOf('/') + 1).toLowerCase();

/** The options of sudo and doas that change nothing for root, without a value and with one. */
const SUDO_FLAGS =
  /^(-[AEHSkn]+|--(non-interactive|preserve-env(=.*)?|set-home|stdin)|(-[AEHSkn]*u|--user=)(root|#?0))$/;
const SUDO_USER = /^(-[AEHSkn]*u|--user)$/;

/** The command that sudo or doas would run. */
function withoutSudo(words: readonly string[]): readonly string[] {
  const [sudo = '', ...rest] = words;
  if (!['sudo', 'doas'].includes(nameOf(sudo))) return words;
  if (rest.length === 1 && /^(-[vkK]|--validate)$/.test(rest.join())) return ['true'];
  while (rest[0]?.startsWith('-')) {
    const option = rest.shift() ?? '';
    if (option === '--') break;
    if (!SUDO_FLAGS.test(option) && !(SUDO_USER.test(option) && /^(root|#?0)$/.test(rest.shift() ?? '')))
      throw needsShell(`${sudo} ${option}`, `such option for ${nameOf(sudo)}`);
  }
  if (rest.length === 0) throw new InputError(`${nameOf(sudo)} has no command after it`);
  return withoutSudo(rest);
}

/** Runs a script's commands, and keeps what a shell keeps between them. */
class ScriptRun implements ToolContext {
  readonly shell: ShellState = { status: 0, exitsOnFailure: false, hasExited: false };
  readonly interrupts: number[] = [];
  interpreter: readonly string[] = ['bash'];
  line = 1;
  hasFailedAccess = false;

  constructor(
    private readonly name: string,
    readonly machine: SimulatedMachine,
    private readonly listener: ScriptListener,
  ) {}

  print(text: string): void {
    this.listener.output(this.line, text);
  }

  warn(text: string): void {
    this.listener.failure(this.line, text);
    this.hasFailedAccess = true;
  }

  *afterShebang(lines: Iterable<TextLine>): Generator<TextLine> {
    for (const line of lines) {
      const words = (line.number === 1 ? /^#!\s*(\S.*)/.exec(line.text)?.[1]?.trim().split(/\s+/) : undefined) ?? [];
      if (words.length > 0 && !words.some((word) => nameOf(word) === 'pmulab')) this.interpreter = words;
      const shell = words.findIndex((word) => /^(ba|da|a|k|z)?sh$/.test(nameOf(word)));
      const options = shell < 0 ? [] : words.slice(shell + 1).filter((word) => !/^--?$/.test(word));
      if (options.length > 0) setOptions(options, this.shell);
      yield line;
    }
  }

  runList(commands: readonly ShellCommand[]): void {
    const { shell } = this;
    for (const [index, command] of commands.entries()) {
      if (command.after === (shell.status === 0 ? '||' : '&&')) continue;
      this.line = command.line;
      this.listener.line?.(command.line);
      shell.status = at(`${this.name}:${command.line}`, () => this.runCommand(command));
      for (const cpu of this.interrupts.splice(0)) this.print(`pmi cpu=${cpu}`);
      // `set -e` overlooks a failure that `&&` or `||` tests.
      const isTested = (commands[index + 1]?.after ?? ';') !== ';';
      shell.hasExited ||= shell.exitsOnFailure && shell.status !== 0 && !isTested;
      if (shell.hasExited) return;
    }
  }

  private runCommand(command: ShellCommand): number {
    const [path = '', ...args] = withoutSudo(command.words);
    const name = nameOf(path);
    const isProgram = path.includes('/') || args.length + 1 < command.words.length;
    const builtin = (isProgram ? programBuiltins : builtins).get(name);
    if (builtin) return at(name, () => builtin(args, this.shell, this, command));
    const tool = tools.get(name);
    if (!tool) throw new NeedsShell(unknownName('command', path, [...tools.keys(), 'echo']).message);
    if (tool === advance || tool === sleep) this.listener.waiting?.();
    try {
      at(name, () => tool(args, this));
      return 0;
    } catch (error) {
      if (!(error instanceof ToolFailure)) throw error;
      this.warn(error.message);
      return 1;
    }
  }
}

/**
 * Runs a register script line by line, so a script may be of any length. Bad syntax throws an `InputError`.
 * @returns the exit status that the script has in a shell, or 1 in place of 0 if an access failed
 */
export function runLines(
  name: string,
  lines: Iterable<TextLine>,
  machine: SimulatedMachine,
  listener: ScriptListener,
): number {
  refuseProgramWorkload(machine.options.workload);
  const run = new ScriptRun(name, machine, listener);
  const subscription = machine.bus.pmi.subscribe(({ cpu }) => run.interrupts.push(cpu));
  try {
    for (const commands of commandLists(name, run.afterShebang(lines))) {
      run.runList(commands);
      if (run.shell.hasExited) break;
    }
  } catch (error) {
    if (!(error instanceof NeedsShell)) throw error;
    const advice = listener.execAdvice?.(run.interpreter) ?? "To run it in a real shell, use 'pmulab exec'";
    const cause = error.message.endsWith('?') ? error.message : `${error.message}.`;
    throw new InputError(`${name}:${error.line ?? run.line}: ${cause} ${advice}`);
  } finally {
    subscription.unsubscribe();
  }
  return run.shell.status || Number(run.hasFailedAccess);
}

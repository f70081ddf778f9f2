import { refuseProgramWorkload } from '../../base/input/fixtures';
import { at, InputError, unknownName } from '../../base/input/input-error';
import { refuseLongText } from '../../base/input/limits';
import type { TextLine } from '../../base/input/text-file';
import type { SimulatedMachine } from '../../sim';
import { devmem } from './devmem';
import { rdmsr, rdpmc, wrmsr } from './msr-tools';
import { setpci } from './setpci';
import { parseCommands } from './shell';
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
  ['echo', (words, context) => context.print(words.join(' '))],
  ['modprobe', () => undefined],
  // `set -e` is ignored: a refused access never ends a script.
  ['set', () => undefined],
]);

export interface ScriptListener {
  /** Called before each line runs. */
  line?(line: number): void;
  /** Called before each `advance` or `sleep`, even one of length 0. */
  waiting?(): void;
  output(line: number, text: string): void;
  failure(line: number, text: string): void;
}

/** Joins a line that ends in a backslash to the next line. A comment cannot be continued. */
function* logicalLines(name: string, lines: Iterable<TextLine>): Generator<TextLine> {
  let begun: TextLine | undefined;
  for (const { number, text } of lines) {
    const line = { number: begun?.number ?? number, text: (begun?.text ?? '') + text };
    at(`${name}:${line.number}`, () => refuseLongText('line', line.text));
    const continues = text.trimEnd().endsWith('\\') && !text.includes('#');
    begun = continues ? { ...line, text: line.text.trimEnd().slice(0, -1) } : undefined;
    if (!begun) yield line;
  }
  if (begun) yield begun;
}

function runCommand(words: readonly string[], context: ToolContext, listener: ScriptListener): void {
  const start =
    words[0]?.toLowerCase() === 'sudo' ? words.findIndex((word, index) => index > 0 && !word.startsWith('-')) : 0;
  const [path, ...args] = start < 0 ? [] : words.slice(start);
  if (path === undefined) throw new InputError('sudo has no command after it');
  if (path.includes('=')) throw new InputError('a script has no variables; write the value where it is used');
  const name = path.slice(path.lastIndexOf('/') + 1).toLowerCase();
  const tool = tools.get(name);
  if (!tool) throw unknownName('command', path, tools.keys());
  if (tool === advance || tool === sleep) listener.waiting?.();
  at(name, () => tool(args, context));
}

/**
 * Runs a register script line by line, so a script may be of any length. Bad syntax throws an `InputError`.
 * @returns whether every access succeeded
 */
export function runLines(
  name: string,
  lines: Iterable<TextLine>,
  machine: SimulatedMachine,
  listener: ScriptListener,
): boolean {
  refuseProgramWorkload(machine.options.workload);
  let line = 0;
  let allSucceeded = true;
  const interrupts: number[] = [];
  const context: ToolContext = {
    machine,
    print: (text) => listener.output(line, text),
    warn(text) {
      listener.failure(line, text);
      allSucceeded = false;
    },
  };
  const subscription = machine.bus.pmi.subscribe(({ cpu }) => interrupts.push(cpu));
  try {
    for (const { number, text } of logicalLines(name, lines)) {
      line = number;
      listener.line?.(line);
      at(`${name}:${number}`, () => {
        let succeeded = true;
        for (const { words, conditional } of parseCommands(text)) {
          if (conditional && !succeeded) continue;
          try {
            runCommand(words, context, listener);
            succeeded = true;
          } catch (error) {
            if (!(error instanceof ToolFailure)) throw error;
            listener.failure(line, error.message);
            succeeded = allSucceeded = false;
          }
          for (const cpu of interrupts.splice(0)) context.print(`pmi cpu=${cpu}`);
        }
      });
    }
  } finally {
    subscription.unsubscribe();
  }
  return allSucceeded;
}

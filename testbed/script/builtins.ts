// The shell's own commands, as far as bash and dash agree on them.
import { InputError, quote } from '../../base/input/input-error';
import { needsShell, type ShellCommand } from './shell';
import type { ToolContext } from './tool';

export interface ShellState {
  /** The exit status of the last command that ran. */
  status: number;
  /** `set -e` */
  exitsOnFailure: boolean;
  hasExited: boolean;
}

/** Returns the command's exit status. */
type Builtin = (args: readonly string[], shell: ShellState, context: ToolContext, command: ShellCommand) => number;

/** The other options concern only variables, pipes, or what the shell itself prints on standard error. */
const OPTION_LETTERS: Readonly<Partial<Record<string, string>>> = {
  e: 'errexit',
  u: 'nounset',
  x: 'xtrace',
  v: 'verbose',
};
const OPTIONS = [...Object.values(OPTION_LETTERS), 'pipefail'];

/** Applies the arguments of `set`, or those after the shell's name in a `#!` line. */
export function setOptions(args: readonly string[], shell: ShellState): number {
  const refusal = (): Error =>
    needsShell(['set', ...args].join(' '), 'shell options but -e, -u, -v, -x and -o pipefail');
  if (args.length === 0) throw refusal();
  for (const rest = [...args]; rest.length > 0;) {
    const [, sign, letters] = /^([-+])([a-z]+)$/.exec(rest.shift() ?? '') ?? [];
    if (letters === undefined) throw refusal();
    for (const letter of letters) {
      const option = letter === 'o' ? rest.shift() : OPTION_LETTERS[letter];
      if (!OPTIONS.includes(option)) throw refusal();
      if (option === 'errexit') shell.exitsOnFailure = sign === '-';
    }
  }
  return 0;
}

const echo: Builtin = (args, _shell, context, { pattern }) => {
  const [first = '', text] = [args[0], args.join(' ')];
  if (pattern !== undefined) throw needsShell(pattern, 'patterns of file names; put the text in quotes');
  if (/^-[neE]+$/.test(first)) throw needsShell(`echo ${first}`, 'options for echo');
  if (text.includes('\\')) throw needsShell(text, 'backslashes in the text of echo, on which shells differ');
  context.print(text);
  return 0;
};

const exit: Builtin = ([status, extra], shell) => {
  if (extra !== undefined || !/^\d{1,9}$/.test(status ?? '0'))
    throw new InputError(`${quote(extra ?? status ?? '')} is not an exit status`);
  shell.hasExited = true;
  return status === undefined ? shell.status : Number(status) % 256;
};

/** The builtins that are programs too, so that `sudo` or a path can run them. */
export const programBuiltins = new Map<string, Builtin>([
  ['echo', echo],
  ['true', () => 0],
  ['false', () => 1],
]);

export const builtins = new Map<string, Builtin>([
  ...programBuiltins,
  [':', () => 0],
  ['set', setOptions],
  ['exit', exit],
]);

import { type Command, Option } from 'commander';
import { parseCpuList } from '../base/input/cpu-list';
import { parsePositiveDurationNs } from '../base/duration';
import { at, InputError } from '../base/input/input-error';
import { parseInteger } from '../base/numbers';
import { type FileOptions, filesNamedBy, protectInputs } from './overwriting';

export interface CommonOptions extends FileOptions {
  readonly machine?: string;
  readonly seed?: bigint;
  readonly json?: boolean;
}

/** An option with a parser. The option's name is put in front of the parser's errors. */
export function parsedOption(flags: string, description: string, parse: (text: string) => unknown): Option {
  const option = new Option(flags, description);
  return option.argParser((text) => at(option.long ?? flags, () => parse(text)));
}

export const repeatedOption = (flags: string, description: string): Option =>
  new Option(flags, description).argParser((text, earlier: string[] | undefined) => [...(earlier ?? []), text]);

export const durationOption = (): Option =>
  parsedOption('--duration <time>', 'simulated time, such as 500us or 48h (default: 1s)', parsePositiveDurationNs);

export const cpusOption = (): Option =>
  parsedOption('-C, --cpu <list>', 'count on these CPUs only, such as 0-3,8', parseCpuList);

export const faultOption = (): Option => repeatedOption('--fault <name>', "inject a fault (see 'pmulab list faults')");

/** An option that takes names with commas between them, and can be repeated. */
export const listOption = (flags: string, description: string): Option =>
  new Option(flags, description).argParser((text, earlier: string[] | undefined) => [
    ...(earlier ?? []),
    ...text.split(','),
  ]);

export const ignoreOption = (): Option =>
  listOption('--ignore <rules>', "skip these checker rules (see 'pmulab list rules')");

export const traceOption = (): Option => new Option('--trace <file>', 'record every register access in this file');

export const examplesText = (prefix: string, examples: readonly string[]): string =>
  ['', examples.length > 1 ? 'Examples:' : 'Example:', ...examples.map((each) => `  ${prefix} ${each}`)].join('\n');

/** The program and arguments that follow `--`, for a command that takes them. */
const userCommandOf = ({ registeredArguments, args }: Command): readonly string[] =>
  registeredArguments.some((argument) => argument.name() === 'command') ? args : [];

export function addCommand(program: Command, name: string, description: string, ...examples: string[]): Command {
  return program
    .command(name)
    .description(description)
    .option('--machine <name|file>', "a preset (see 'pmulab list machines') or a machine file")
    .option(
      '--workload <name|file>',
      'a built-in workload or a workload file (default: program if a command is counted, or else mixed)',
    )
    .addOption(parsedOption('--seed <n>', "seed for the simulation's random choices (default: 1)", parseInteger))
    .addOption(repeatedOption('--events-file <json>', "add events from a file in Intel's or Linux's JSON format"))
    .option('-j, --json', 'print JSON, one object on each line')
    .option('-o, --output <file>', 'write the results to a file')
    .hook('preAction', (command) => protectInputs(command.opts(), filesNamedBy(userCommandOf(command))))
    .addHelpText('after', examplesText('pmulab', examples));
}

/** Takes away common options that a command has no use for. */
export function omitOptions(command: Command, ...flags: string[]): Command {
  for (const option of command.options.filter(({ long = '' }) => flags.includes(long))) {
    option.hideHelp().argParser(() => {
      throw new InputError(`${option.long} has no effect on ${command.name()}; leave it out`);
    });
  }
  return command;
}

/**
 * Refuses options that would have no effect in this use of a command.
 * @param why continues a sentence that begins with the option
 */
export function refuseOptions<T extends object>(options: T, keys: readonly (keyof T & string)[], why: string): void {
  const given = keys.find((key) => options[key] !== undefined);
  if (given) throw new InputError(`--${given.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)} ${why}`);
}

/** Commander lets an option's second value replace its first. A parser that takes the earlier values keeps them all. */
export function refuseSecondValues(command: Command): void {
  for (const option of command.options) {
    if (!option.required || (option.parseArg?.length === 2 && !option.argChoices)) continue;
    let first: string | undefined;
    command.on(`option:${option.name()}`, (value: string) => {
      if ((first ??= value) !== value) throw new InputError(`${option.long} is given twice, and takes one value`);
    });
  }
}

export const isHost = ({ machine }: CommonOptions): boolean => machine?.trim().toLowerCase() === 'host';

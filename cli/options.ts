import { type Command, Option } from 'commander';
import { parseCpuList } from '../base/input/cpu-list';
import { parsePositiveDurationNs } from '../base/duration';
import { at } from '../base/input/input-error';
import { parseInteger } from '../base/numbers';
import { type FileOptions, protectInputs } from './overwriting';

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

export const ignoreOption = (): Option =>
  new Option('--ignore <rules>', "skip these checker rules (see 'pmulab list rules')").argParser(
    (text, earlier: string[] | undefined) => [...(earlier ?? []), ...text.split(',')],
  );

export const traceOption = (): Option => new Option('--trace <file>', 'record every register access in this file');

export const examplesText = (prefix: string, examples: readonly string[]): string =>
  ['', examples.length > 1 ? 'Examples:' : 'Example:', ...examples.map((each) => `  ${prefix} ${each}`)].join('\n');

export function addCommand(program: Command, name: string, description: string, ...examples: string[]): Command {
  return program
    .command(name)
    .description(description)
    .option('--machine <name|file>', "a preset (see 'pmulab list machines') or a machine file")
    .option('--workload <name|file>', 'a built-in workload or a workload file (default: mixed)')
    .addOption(parsedOption('--seed <n>', "seed for the simulation's random choices (default: 1)", parseInteger))
    .addOption(repeatedOption('--events-file <json>', "add events from a file in Intel's or Linux's JSON format"))
    .option('-j, --json', 'print JSON, one object on each line')
    .option('-o, --output <file>', 'write the results to a file')
    .hook('preAction', (command) => protectInputs(command.opts()))
    .addHelpText('after', examplesText('pmulab', examples));
}

export const isHost = ({ machine }: CommonOptions): boolean => machine?.trim().toLowerCase() === 'host';

import { type Command, Option } from 'commander';
import { parseCpuList } from '../base/input/cpu-list';
import { parsePositiveDurationNs } from '../base/duration';
import { at } from '../base/input/input-error';
import { parseInteger } from '../base/numbers';
import { type Output, type Streams, writingTo } from './output';
import { type FileOptions, protectInputs } from './overwriting';

export interface CommonOptions extends FileOptions {
  readonly machine?: string;
  readonly seed?: bigint;
  readonly json?: boolean;
}

/** One run of a command: its output streams and its exit status. */
export interface Invocation extends Streams {
  status: number;
  /** Registers an action to run when the command ends, even with an error. The last one registered runs first. */
  atEnd(action: () => void): void;
  /** For an asynchronous command, which ends when `work` settles. */
  waitFor(work: Promise<void>): void;
}

/** An option with a parser. The option's name is put in front of the parser's errors. */
export function parsedOption(flags: string, description: string, parse: (text: string) => unknown): Option {
  const option = new Option(flags, description);
  return option.argParser((text) => at(option.long ?? flags, () => parse(text)));
}

export const repeatedOption = (flags: string, description: string): Option =>
  new Option(flags, description).argParser((text, earlier: string[] | undefined) => [...(earlier ?? []), text]);

export const durationOption = (): Option =>
  parsedOption(
    '--duration <time>',
    'simulated time to run for, such as 500us or 48h (default: 1s)',
    parsePositiveDurationNs,
  );

export const cpusOption = (): Option =>
  parsedOption('-C, --cpu <list>', 'count on these CPUs only, such as 0-3,8', parseCpuList);

export const faultOption = (): Option => repeatedOption('--fault <name>', "inject a fault (see 'pmulab list faults')");

export const ignoreOption = (): Option =>
  new Option('--ignore <rules>', "skip these checker rules (see 'pmulab list rules')").argParser(
    (text, earlier: string[] | undefined) => [...(earlier ?? []), ...text.split(',')],
  );

export const traceOption = (): Option => new Option('--trace <file>', 'record every register access in this file');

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
    .addHelpText(
      'after',
      ['', examples.length > 1 ? 'Examples:' : 'Example:', ...examples.map((example) => `  pmulab ${example}`)].join(
        '\n',
      ),
    );
}

export const isHost = ({ machine }: CommonOptions): boolean => machine?.trim().toLowerCase() === 'host';

export const withOutput = <T>({ output }: CommonOptions, { out }: Streams, write: (output: Output) => T): T =>
  output === undefined || output === '-' ? write(out) : writingTo(output, write);

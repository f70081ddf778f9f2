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

/** Where a command writes, and the exit status that it leaves. */
export interface Invocation extends Streams {
  status: number;
  /** Runs when the command is over, however it ended, the latest first. */
  atEnd(action: () => void): void;
  /** For a command that needs the event loop: it is over when `work` settles. */
  waitFor(work: Promise<void>): void;
}

/** An option whose value is parsed, with the option's name in front of any error. */
export function parsedOption(flags: string, description: string, parse: (text: string) => unknown): Option {
  const option = new Option(flags, description);
  return option.argParser((text) => at(option.long ?? flags, () => parse(text)));
}

export const repeatedOption = (flags: string, description: string): Option =>
  new Option(flags, description).argParser((text, earlier: string[] | undefined) => [...(earlier ?? []), text]);

export const durationOption = (): Option =>
  parsedOption('--duration <time>', 'simulated time to run for, from ns to h (default: 1s)', parsePositiveDurationNs);

export const cpusOption = (): Option =>
  parsedOption('-C, --cpu <list>', 'count on these CPUs only, such as 0-3,8', parseCpuList);

export const faultOption = (): Option => repeatedOption('--fault <name>', "inject a fault ('pmulab list faults')");

export const ignoreOption = (): Option =>
  new Option('--ignore <rules>', "leave these of the checker's rules out ('pmulab list rules')").argParser(
    (text, earlier: string[] | undefined) => [...(earlier ?? []), ...text.split(',')],
  );

export const traceOption = (): Option => new Option('--trace <file>', 'record every register access');

export function addCommand(program: Command, name: string, description: string, ...examples: string[]): Command {
  return program
    .command(name)
    .description(description)
    .option('--machine <name|file>', "a preset ('pmulab list machines') or a machine file")
    .option('--workload <name|file>', 'a built-in workload or a workload file (default: mixed)')
    .addOption(parsedOption('--seed <n>', 'decides what the hardware leaves undetermined (default: 1)', parseInteger))
    .addOption(repeatedOption('--events-file <json>', "more events, from a list in Intel's or Linux's JSON format"))
    .option('-j, --json', 'print one JSON object a line')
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

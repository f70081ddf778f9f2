import type { Command } from 'commander';
import { parsePositiveDurationNs } from '../../base/duration';
import { InputError } from '../../base/input/input-error';
import { refuseUnusedUser, userOption } from '../guest-command';
import { type Invocation, resultsFile, withOutput } from '../invocation';
import {
  addCommand,
  cpusOption,
  faultOption,
  isHost,
  parsedOption,
  refuseOptions,
  repeatedOption,
  traceOption,
} from '../options';
import { dryRun } from '../stat/dry-run';
import { liveHost } from '../stat/host';
import { runLive } from '../stat/live';
import { breakdownOf, type StatOptions } from '../stat/request';
import { liveSimulation, statSimulated } from '../stat/simulated';

/** With a command, results go to standard error, because standard output belongs to the command. */
async function statLive(options: StatOptions, command: readonly string[], invocation: Invocation): Promise<void> {
  const file = resultsFile(options, invocation);
  const output = file ?? (command.length > 0 && options.output === undefined ? invocation.err : invocation.out);
  const machine = (isHost(options) ? liveHost : liveSimulation)(options, invocation, output);
  if (await runLive(machine, options, command, invocation)) file?.commit();
}

function stat(command: readonly string[], options: StatOptions, invocation: Invocation): void {
  if (isHost(options))
    refuseOptions(options, ['workload', 'seed', 'fault'], 'is for a simulated machine, and has no meaning on a host');
  if (isHost(options) || command.length === 0) refuseUnusedUser(options.user);
  // A conflict among the options is reported before a host is touched.
  breakdownOf(options);
  if (!options.dryRun && (isHost(options) || command.length > 0))
    return invocation.waitFor(statLive(options, command, invocation));
  withOutput(options, invocation, (output) => (options.dryRun ? dryRun : statSimulated)(options, invocation, output));
}

function parseSeparator(text: string): string {
  if (text === '') throw new InputError('the separator is empty');
  if (/["\r\n]/.test(text)) throw new InputError('the separator cannot have a double quote or a line end in it');
  return text === '\\t' ? '\t' : text;
}

export function define(program: Command, invocation: Invocation): void {
  addCommand(
    program.enablePositionalOptions(),
    'stat',
    'Count events and compute metrics, on a simulated or the real machine',
    'stat --machine zen5 -M ipc,PipelineL1 -e instructions,branch-misses -- gzip -k big',
    'stat --machine zen5 --workload stream -M PipelineL1,PipelineL2,ipc,memory_bandwidth_total',
    'stat --machine zen5 -e cycles:u,umc_cas_cmd.rd --per-box --duration 48h',
  )
    .addOption(
      repeatedOption('-e, --event <events>', 'events, separated by commas; {a,b} counts a and b at the same times'),
    )
    .addOption(repeatedOption('-M, --metrics <metrics>', 'metrics, groups of metrics, or name=formula'))
    .addOption(
      parsedOption(
        '--duration <time>',
        'how long to count, such as 500us or 48h (default: until the command ends; without one, 1s, or on a host until Ctrl-C)',
        parsePositiveDurationNs,
      ),
    )
    .addOption(
      parsedOption(
        '-I, --interval-print <ms>',
        'print the counts of every interval of this many milliseconds',
        (text) => parsePositiveDurationNs(/\d$/.test(text) ? `${text}ms` : text),
      ),
    )
    .addOption(
      parsedOption(
        '--turn <time>',
        'the time slice of each set of events when they are multiplexed (default: grows with the duration)',
        parsePositiveDurationNs,
      ),
    )
    .addOption(faultOption())
    .addOption(traceOption())
    .addOption(cpusOption())
    .option('-a, --all-cpus', "count whole CPUs, as perf's -a does; pmulab always does")
    .option('-A, --no-aggr', 'one line for each CPU')
    .option('--per-core', 'one line for each core')
    .option('--per-socket', 'one line for each socket')
    .option('--per-box', 'one line for each set of counters, such as a memory channel')
    .addOption(
      parsedOption('-x, --field-separator <sep>', "print CSV in perf's column order", parseSeparator).conflicts('json'),
    )
    .addOption(userOption())
    .option('--dry-run', 'print the register writes as a script, without making them')
    .argument('[command...]', "count while this command runs, and exit with its status; put '--' before it")
    .passThroughOptions()
    .addHelpText(
      'after',
      '\nOn a real machine:\n  sudo pmulab stat --machine host -M ipc,memory_bandwidth_total -- ./app',
    )
    .action((command: string[], options: StatOptions) => stat(command, options, invocation));
}

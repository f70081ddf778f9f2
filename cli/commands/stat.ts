import type { Command } from 'commander';
import type { Breakdown, Count } from '../../driver/counting/reading';
import { cached, sumOf } from '../../pmu/base/collections';
import { NS_PER_SECOND, parsePositiveDurationNs } from '../../pmu/base/duration';
import { InputError, quote } from '../../pmu/base/input-error';
import type { SimulatedMachine } from '../../sim/machine';
import {
  addCommand,
  type CommonOptions,
  cpusOption,
  durationOption,
  faultOption,
  type Invocation,
  parsedOption,
  repeatedOption,
  traceOption,
  withOutput,
} from '../options';
import { driverFor, headingFor, machineFrom } from '../simulation';
import type { Output } from '../output';
import { csvReport, jsonReport, type Report, tableReport } from '../stat-report';

interface StatOptions extends CommonOptions {
  readonly event?: string[];
  readonly metrics?: string[];
  readonly duration?: bigint;
  readonly intervalPrint?: bigint;
  readonly turn?: bigint;
  readonly cpu?: number[];
  /** False under `-A`. */
  readonly aggr: boolean;
  readonly perCore?: boolean;
  readonly perSocket?: boolean;
  readonly perBox?: boolean;
  readonly fieldSeparator?: string;
}

const DEFAULT_TARGETS = { events: 'cycles,instructions,branches,branch-misses', metrics: 'ipc' };

function breakdownOf({ aggr, perCore, perSocket, perBox }: StatOptions): Breakdown | undefined {
  const flags = [
    [!aggr, 'cpu'],
    [perCore, 'core'],
    [perSocket, 'socket'],
    [perBox, 'box'],
  ] as const;
  const [chosen, other] = flags.filter(([isSet]) => isSet);
  if (other) throw new InputError('choose one of -A, --per-core, --per-socket and --per-box');
  return chosen?.[1];
}

/** What each line's event really did since the line was last printed. */
function truthTeller(machine: SimulatedMachine): (count: Count, line: number) => bigint | undefined {
  const readers = new Map<number, { read: (() => bigint)[]; last: bigint }>();
  return (count, line) => {
    if (count.status === 'not supported') return undefined;
    const reader = cached(readers, line, () => ({
      read: machine.truthReaders(count.expression, count.boxes),
      last: 0n,
    }));
    const before = reader.last;
    reader.last = sumOf(reader.read.map((read) => read()));
    return reader.last - before;
  };
}

function stat(options: StatOptions, invocation: Invocation, output: Output): void {
  const { duration: durationNs = NS_PER_SECOND, intervalPrint: intervalNs, fieldSeparator } = options;
  const per = breakdownOf(options);
  const machine = machineFrom(options, invocation);
  const inNs = (ns: bigint | undefined): string | undefined => (ns === undefined ? undefined : `${ns}ns`);
  const targets =
    (options.event ?? options.metrics) ? { events: options.event, metrics: options.metrics } : DEFAULT_TARGETS;
  const timing = { duration: inNs(durationNs), interval: inNs(intervalNs), turn: inNs(options.turn) };
  const measurement = driverFor(machine, options).start({ ...targets, ...timing, cpus: options.cpu, per });

  let report: Report;
  if (options.json) report = jsonReport(output, per);
  else if (fieldSeparator !== undefined) report = csvReport(output, per, fieldSeparator);
  else report = tableReport(output, per, headingFor(machine, options));

  const truthOf = truthTeller(machine);
  for (let timeNs = 0n; timeNs < durationNs;) {
    const stepNs = intervalNs !== undefined && intervalNs < durationNs - timeNs ? intervalNs : durationNs - timeNs;
    machine.advance({ ns: stepNs });
    timeNs += stepNs;
    const { counts, metrics } = intervalNs === undefined ? measurement.stop() : measurement.lap();
    const withTruth = counts.map((count, line) => ({ ...count, trueValue: truthOf(count, line) }));
    report.block({ timeNs: intervalNs === undefined ? undefined : timeNs, counts: withTruth, metrics });
  }
  measurement.stop();
  report.end(durationNs);
}

function parseSeparator(text: string): string {
  if (text === '') throw new InputError('the separator is empty');
  return text === '\\t' ? '\t' : text;
}

export function define(program: Command, invocation: Invocation): void {
  addCommand(
    program,
    'stat',
    'Count events and metrics through the driver',
    'stat --machine zen5 --workload stream -M PipelineL1,PipelineL2,ipc,memory_bandwidth_total',
    'stat --machine zen5 -e cycles:u,umc_cas_cmd.rd --per-box --duration 48h',
  )
    .addOption(repeatedOption('-e, --event <events>', 'events, separated by commas; {a,b} keeps two together'))
    .addOption(repeatedOption('-M, --metrics <metrics>', 'metrics, groups of metrics, or name=formula'))
    .addOption(durationOption())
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
        'the length of a turn when events share counters (default: grows with the duration)',
        parsePositiveDurationNs,
      ),
    )
    .addOption(faultOption())
    .addOption(traceOption())
    .addOption(cpusOption())
    .option('-a, --all-cpus', 'count on all CPUs, which is the default')
    .option('-A, --no-aggr', 'one line for each CPU')
    .option('--per-core', 'one line for each core')
    .option('--per-socket', 'one line for each socket')
    .option('--per-box', 'one line for each set of counters, such as a memory channel')
    .addOption(
      parsedOption('-x, --field-separator <sep>', "print CSV in perf's column order", parseSeparator).conflicts('json'),
    )
    .allowExcessArguments()
    .action((options: StatOptions, { args: [command] }: Command) => {
      if (command !== undefined) {
        throw new InputError(
          `a simulated machine runs a workload, not the command ${quote(command)}; use --workload and --duration`,
        );
      }
      withOutput(options, invocation, (output) => stat(options, invocation, output));
    });
}

import type { Command } from 'commander';
import { DriverError } from '../../base/driver-error';
import type { Sample } from '../../driver';
import { formatSeconds, NS_PER_SECOND } from '../../base/duration';
import { parseInteger, withCommas } from '../../base/numbers';
import { alignColumns, jsonLine } from '../format';
import { type Invocation, withOutput } from '../invocation';
import {
  addCommand,
  type CommonOptions,
  cpusOption,
  durationOption,
  faultOption,
  isHost,
  parsedOption,
  repeatedOption,
  traceOption,
} from '../options';
import { driverFor, headingFor, machineFrom } from '../simulation';
import type { Output } from '../output';

interface SampleOptions extends CommonOptions {
  readonly event?: string[];
  readonly count?: bigint;
  readonly period?: bigint;
  readonly duration?: bigint;
  readonly cpu?: number[];
  readonly freeze?: boolean;
  readonly quiet?: boolean;
}

const DEFAULT_PERIOD = 100_000_000n;
const SAMPLE_COLUMN_WIDTHS = [12, 4, 20];

function sample(options: SampleOptions, output: Output, invocation: Invocation): void {
  if (isHost(options)) {
    throw new DriverError(
      "user space gets no counter interrupts, so a host cannot be sampled from here; use 'perf record -e EVENT -c PERIOD'",
    );
  }
  const { event: events = ['cycles'], duration: durationNs = NS_PER_SECOND, cpu: cpus, json } = options;
  const period = options.period ?? options.count ?? DEFAULT_PERIOD;
  const machine = machineFrom(options, invocation);
  const sampling = driverFor(machine, options).sample({ events, period, cpus, freeze: options.freeze });

  const widths = [...SAMPLE_COLUMN_WIDTHS];
  const row = (cells: string[]): string => alignColumns([cells], 'rrrl', widths).join();
  const lineFor = ({ event, cpu, box, timeNs, count }: Sample): string =>
    json
      ? jsonLine({ event, cpu, box, time: Number(formatSeconds(timeNs)), count: String(count) })
      : row([formatSeconds(timeNs), String(cpu), withCommas(count), box === undefined ? event : `${event} in ${box}`]);
  const pending: Sample[] = [];
  const printPending = (): void => pending.splice(0).forEach((each) => output.line(lineFor(each)));
  if (!options.quiet) {
    if (!json) output.line(row(['time', 'cpu', 'count', 'event']));
    sampling.samples.subscribe({ next: (each) => pending.push(each), error: () => undefined });
  }
  // Samples are printed between steps, because rxjs would defer an error (such as a closed pipe) in a subscriber.
  for (let [leftNs, stepNs] = [durationNs, 1n]; leftNs > 0n;) {
    const ns = stepNs < leftNs ? stepNs : leftNs;
    machine.advance({ ns });
    leftNs -= ns;
    if (pending.length < 1000) stepNs *= 2n;
    printPending();
  }
  const totals = sampling
    .stop()
    .map((total) => ({ ...total, trueValue: machine.trueCount(total.expression, { cpus }) }));
  printPending();
  for (const warning of new Set(totals.flatMap(({ warnings = [] }) => warnings)))
    invocation.err.line(`pmulab: ${warning}`);

  if (json) {
    for (const { event, samples, value, trueValue, missed } of totals) {
      output.line(
        jsonLine({
          event,
          samples: Number(samples),
          period: String(period),
          'counter-value': String(value),
          'true-value': String(trueValue),
          missed,
        }),
      );
    }
    return;
  }
  const rows = totals.map(({ event, samples, value, trueValue }) => [
    withCommas(samples),
    withCommas(value),
    withCommas(trueValue),
    event,
  ]);
  const heading = `One sample in ${withCommas(period)} events for ${headingFor(machine, options)}:`;
  for (const line of ['', heading, '', ...alignColumns([['samples', 'count', 'true value', 'event'], ...rows], 'rrrl')])
    output.line(line && `  ${line}`);
  const notes = totals.flatMap(({ event, missed }) => (missed ? [[`${event} may lack some events: ${missed}`]] : []));
  if (notes.length > 0) for (const line of ['', ...alignColumns(notes, 'l')]) output.line(line && `  ${line}`);
}

export function define(program: Command, invocation: Invocation): void {
  addCommand(
    program,
    'sample',
    'Take a sample every N events on a simulated machine, using overflow interrupts',
    'sample --machine zen5 -e instructions -c 1000000 -C 0 --duration 2ms',
  )
    .addOption(repeatedOption('-e, --event <events>', 'events, separated by commas (default: cycles)'))
    .addOption(
      parsedOption(
        '-c, --count <n>',
        'events between two samples on one CPU or in one box (default: 100000000)',
        parseInteger,
      ),
    )
    .addOption(parsedOption('--period <n>', 'the same as --count', parseInteger).conflicts('count'))
    .addOption(durationOption())
    .addOption(cpusOption())
    .option('--freeze', 'have the hardware freeze the counters at each interrupt')
    .option('-q, --quiet', 'print the totals only')
    .addOption(faultOption())
    .addOption(traceOption())
    .action((options: SampleOptions) =>
      withOutput(options, invocation, (output) => sample(options, output, invocation)),
    );
}

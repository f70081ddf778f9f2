import { discover, openDriver } from '../../driver';
import { linux, WritableRegisters } from '../../driver/linux';
import { unique } from '../../base/collections';
import { NS_PER_SECOND } from '../../base/duration';
import { InputError } from '../../base/input/input-error';
import { catalogFor } from '../../events/events-file';
import type { Bus } from '../../pmu/bus/bus';
import { tappedBus } from '../../pmu/bus/tapped-bus';
import { ARCHITECTURAL, ONLY_ARCHITECTURAL } from '../../pmu/intel/architectural';
import { DryRun } from '../../host/dry-run';
import { allowEveryWrite, type WritePredictor, hostWritePredictor } from '../../host/write-predictor';
import { ScriptPrinter } from '../../testbed/trace/script-printer';
import { readHost } from '../host';
import type { Invocation } from '../invocation';
import { isHost, refuseOptions } from '../options';
import type { Output } from '../output';
import { machineFrom, warningsTo } from '../simulation';
import { forDriver } from './perf-events';
import { requestFrom, type StatOptions } from './request';

function printWrites(
  bus: Bus,
  predictWrite: WritePredictor,
  given: StatOptions,
  invocation: Invocation,
  output: Output,
): void {
  const machine = discover(bus);
  if (machine.part.name === ARCHITECTURAL) warningsTo(invocation)(ONLY_ARCHITECTURAL);
  const options = forDriver(catalogFor(machine.part, { eventsFiles: given.eventsFile }), given, invocation);
  const { duration: durationNs = NS_PER_SECOND } = options;
  const dry = new DryRun(new WritableRegisters(bus, machine), predictWrite);
  const script = new ScriptPrinter(0n);
  const print = (lines: readonly string[]): void => lines.forEach((line) => output.line(line));
  const tapped = tappedBus(dry.bus, (traffic) => {
    if (traffic.kind === 'write' && !traffic.error) print(script.linesFor(traffic));
  });
  const measurement = openDriver(tapped, { eventsFiles: options.eventsFile }).start(requestFrom(options, durationNs));
  dry.advance(durationNs);
  print(script.sleepUntil(durationNs));
  const reading = measurement.stop();
  const reasons = reading.counts.flatMap(({ event, reason }) => (reason === undefined ? [] : [`${event}: ${reason}`]));
  for (const reason of unique(reasons)) invocation.err.line(`pmulab: ${reason}`);
  if (reading.counts.some(({ code }) => code)) invocation.status = 1;
}

/** Prints the writes of a whole run as a register script. It reads registers, but does not write them or wait. */
export function dryRun(options: StatOptions, invocation: Invocation, output: Output): void {
  if (options.trace !== undefined) throw new InputError('a dry run makes no writes to trace; leave out --trace');
  refuseOptions(
    { ...options, noAggr: options.aggr ? undefined : true },
    ['workload', 'user', 'json', 'fieldSeparator', 'noAggr', 'perCore', 'perSocket', 'perBox'],
    'is for counts, and a dry run prints only the writes',
  );
  if (!isHost(options)) return printWrites(machineFrom(options).bus, allowEveryWrite, options, invocation, output);
  readHost((devices) => printWrites(devices, hostWritePredictor(linux, devices), options, invocation, output));
}

import type { Count, Reading } from '../../driver/counting/reading';
import { cached, sumOf } from '../../pmu/base/collections';
import type { SimulatedMachine } from '../../sim/machine';
import type { Output } from '../output';
import { csvReport, jsonReport, type Report, tableReport, type Title } from '../stat-report';
import { breakdownOf, type StatOptions, wasRefused } from './request';

type Truth = (count: Count, line: number) => bigint | undefined;

/** What each line's event really did since the line was last printed. */
function truthTeller(machine: SimulatedMachine): Truth {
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

/** Prints a run's readings in the format that the options choose. */
export class Printer {
  sawRefusal = false;
  private readonly report: Report;
  private readonly truthOf: Truth | undefined;

  /** @param machine the model, which knows the true counts; absent on a host */
  constructor(
    private readonly options: StatOptions,
    private readonly output: Output,
    title: Title,
    machine?: SimulatedMachine,
  ) {
    const [per, { json, fieldSeparator }] = [breakdownOf(options), options];
    if (json) this.report = jsonReport(output, per);
    else if (fieldSeparator !== undefined) this.report = csvReport(output, per, fieldSeparator);
    else this.report = tableReport(output, per, title);
    this.truthOf = machine && truthTeller(machine);
  }

  print(reading: Reading, timeNs: bigint): void {
    this.sawRefusal ||= wasRefused(reading);
    this.report.block({
      timeNs: this.options.intervalPrint === undefined ? undefined : timeNs,
      counts: reading.counts.map((count, line) => ({ ...count, trueValue: this.truthOf?.(count, line) })),
      metrics: reading.metrics,
    });
  }

  flush(): void {
    this.output.flush();
  }

  end(elapsedNs: bigint): void {
    this.report.end(elapsedNs);
  }
}

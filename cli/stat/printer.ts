import type { Count, Reading } from '../../driver';
import { present, sumOf } from '../../base/collections';
import type { SimulatedMachine } from '../../sim';
import type { Output } from '../output';
import { fidelityLabeller, type LabelledReading } from './fidelity';
import { withOthers } from './perf-events';
import { csvFormat, jsonFormat } from './records';
import { remarker } from './remarks';
import type { StatFormat } from './stat-format';
import { breakdownOf, requestFrom, type StatOptions } from './request';
import { tableFormat, type Title } from './table';

type TrueValueReader = (count: Count, line: number) => bigint | undefined;

/** Returns a line's true count since it was last printed, between the exact times of its counters' reads. */
function trueValueReader(machine: SimulatedMachine): TrueValueReader {
  const lines = new Map<number, { boxes: string; read: ((atNs?: bigint) => bigint)[] }>();
  const lastNs = new Map<number, bigint>();
  /** A program's past cannot be read, so each box's count at the end of one interval is kept for the next. */
  const lastRead = new Map<string, bigint>();
  return ({ status, expression, boxes, spans }, line) => {
    if (status === 'not supported') return undefined;
    if (lines.get(line)?.boxes !== boxes.join())
      lines.set(line, { boxes: boxes.join(), read: machine.truthReaders(expression, boxes) });
    const whole = { fromNs: lastNs.get(line) ?? 0n, toNs: machine.bus.clock.nowNs() };
    lastNs.set(line, whole.toNs);
    const byBox = new Map(spans?.map((span) => [span.box, span]));
    return sumOf(
      present(lines.get(line)).read.map((read, index) => {
        const { fromNs, toNs } = byBox.get(boxes[index] ?? '') ?? whole;
        const key = `${line}/${boxes[index]}`;
        const [last, count] = [lastRead.get(key), read(toNs)];
        if (machine.program) lastRead.set(key, count);
        return count - (last ?? read(fromNs));
      }),
    );
  };
}

/** Prints a run's readings in the format that the options choose. */
export class Printer {
  /** The events that were not counted because an access was refused or nothing feeds them, each with the reason. */
  readonly refusals = new Set<string>();
  private readonly format: StatFormat;
  private readonly trueValueOf: TrueValueReader | undefined;

  private readonly remarks = new Set<string>();
  private readonly remark: ReturnType<typeof remarker> | undefined;
  private readonly label: ((reading: Reading) => LabelledReading) | undefined;

  /** @param machine the model, which knows the true counts; absent on a host */
  constructor(
    private readonly options: StatOptions,
    readonly output: Output,
    title: Title,
    machine?: SimulatedMachine,
  ) {
    const [per, { json, fieldSeparator }] = [breakdownOf(options), options];
    if (json) this.format = jsonFormat(output, per);
    else if (fieldSeparator !== undefined) this.format = csvFormat(output, per, fieldSeparator);
    else this.format = tableFormat(output, per, title);
    this.trueValueOf = machine && trueValueReader(machine);
    const metricLists = [requestFrom(options).metrics ?? []].flat();
    this.label = machine?.program && fidelityLabeller(machine, metricLists);
    this.remark = machine && remarker(machine, metricLists);
  }

  print(reading: Reading, timeNs: bigint): void {
    this.prepare(reading, timeNs)();
  }

  /** Takes the true counts now, since a command may run on, and returns a function that prints the results. */
  prepare(reading: Reading, timeNs: bigint): () => void {
    const remarked = { ...reading, ...this.remark?.(reading, this.remarks) };
    const { counts, metrics }: LabelledReading = this.label?.(remarked) ?? remarked;
    const isUnfed = ({ status, fidelity }: LabelledReading['counts'][number]): boolean =>
      this.label !== undefined && status === 'not counted' && !fidelity;
    for (const count of counts) if (count.code ?? isUnfed(count)) this.refusals.add(`${count.event}: ${count.reason}`);
    const block = {
      timeNs: this.options.intervalPrint === undefined ? undefined : timeNs,
      counts: counts.map((count, line) => ({
        ...count,
        trueValue: isUnfed(count) ? undefined : this.trueValueOf?.(count, line),
      })),
      metrics,
    };
    const all = withOthers(block.counts, this.options, reading.elapsedNs);
    return () => this.format.block({ ...block, counts: all });
  }

  /** CSV has no column for a reason, so refusals and remarks are printed to `err`, unless the CSV itself goes there. */
  end(elapsedNs: bigint, err: Output): void {
    this.format.end(elapsedNs);
    if (this.options.fieldSeparator === undefined || err === this.output) return;
    for (const text of [...this.refusals, ...this.remarks]) err.line(`pmulab: ${text}`);
  }
}

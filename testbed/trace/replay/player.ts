// The trace is read one item ahead; that item is the head. Each access of the driver must equal the next access in the
// trace. Queries, interrupts and clock readings on the way are stored, and time moves to each item's time stamp. A host's
// trace marks when each timer fired. In any other trace, a timer fires if it is due before the head.
import type { QueuedTimer } from '../../../base/timer-queue';
import { BusError } from '../../../pmu/bus/bus';
import type { Traffic, Transfer } from '../../../pmu/bus/traffic';
import { accessNsOf } from '../header';
import { commandFor } from '../script-printer';
import type { ClockMark, Trace, TraceEntry } from '../trace';
import { type Answers, isQuery, keyOf } from './answers';
import { ReplayInterrupts } from './interrupts';
import { ReplayMismatch } from './mismatch';
import { ReplayTimers } from './timers';

/** The most readings of the clock that are kept between two accesses. */
const MOST_READINGS = 100_000;

type Item = TraceEntry | (ClockMark & { readonly kind: 'timer' });
type TransferEntry = TraceEntry & { readonly traffic: Transfer };

const isTransfer = (traffic: Traffic): traffic is Transfer => traffic.kind === 'read' || traffic.kind === 'write';

const timeOf = (item: Item | undefined): bigint | undefined =>
  (item && 'traffic' in item ? item.traffic : item)?.timeNs;

/** Steps through a trace as the driver acts. The first mismatch ends it: every later access fails in the same way. */
export class Player {
  readonly interrupts = new ReplayInterrupts();
  readonly timers = new ReplayTimers({ read: () => this.readClock(), peek: () => this.nowNs });
  private readonly items: Iterator<TraceEntry | ClockMark>;
  private head: Item | undefined;
  /** The clock readings that the trace has just before the head, in reverse order. */
  private readings: bigint[] = [];
  private nowNs = 0n;
  private readonly accessNs: bigint;
  private accesses = 0;
  private mismatch: ReplayMismatch | undefined;

  constructor(
    private readonly trace: Trace,
    private readonly answers: Answers,
    private readonly keep: (traffic: Traffic) => boolean,
  ) {
    this.accessNs = accessNsOf(trace.header);
    this.items = (trace.withMarks ?? trace.entries)[Symbol.iterator]();
    this.step();
    if (!trace.header?.simulated) this.moveTimeTo(this.readings.at(-1) ?? timeOf(this.head));
  }

  /** Whether the trace says when each timer fired. Otherwise one fires when it is due. */
  private get hasMarks(): boolean {
    return this.trace.header?.simulated === false;
  }

  readClock(): bigint {
    this.moveTimeTo(this.readings.pop());
    return this.nowNs;
  }

  /** Consumes the queries that come next, up to the one with this key. Queries change nothing, so any order is accepted. */
  ask(key: string): void {
    while (this.head && 'traffic' in this.head && isQuery(this.head.traffic)) {
      const query = this.head.traffic;
      this.step();
      if (keyOf(query) === key) return;
    }
  }

  access(made: Transfer): bigint {
    const actual = commandFor(made);
    const entry = this.nextTransfer(actual);
    const expected = entry && commandFor(entry.traffic);
    if (!entry || expected !== actual) {
      this.mismatch ??= this.mismatchAt(
        entry,
        `access ${this.accesses + 1} differs: the trace has ${expected ? `'${expected}'` : 'ended'}, and the driver made '${actual}'`,
        actual,
      );
      if (this.interrupts.holdsBackError()) return 0n;
      throw this.mismatch;
    }
    const { error, value } = entry.traffic;
    if (!error && value === undefined)
      throw (this.mismatch = this.mismatchAt(entry, `the log has no value for '${actual}'`, actual));
    this.step();
    this.accesses++;
    if (error) throw new BusError(error, `'${actual}' failed in the trace`);
    return value ?? 0n;
  }

  /** Plays timers and interrupts, up to the next access or query that neither of them made. */
  advance(spanNs?: bigint): void {
    // Only a simulation's trace is held to the span, since a real wait never takes exactly the time that was asked for.
    const endNs = spanNs !== undefined && this.trace.header?.simulated ? this.nowNs + spanNs : undefined;
    while (!this.mismatch && this.playNext(endNs));
    if (!this.hasMarks)
      this.moveTimeTo(endNs ?? (this.head && 'traffic' in this.head ? this.startOf(this.head.traffic) : undefined));
    if (this.mismatch) throw this.mismatch;
  }

  finish(): void {
    let first: TransferEntry | undefined;
    let left = 0;
    for (let { head } = this; head && !this.mismatch; { head } = this) {
      this.step();
      if (!('traffic' in head) || !isTransfer(head.traffic)) continue;
      first ??= { ...head, traffic: head.traffic };
      left++;
    }
    this.items.return?.();
    if (first) {
      const share = `${this.accesses} of the trace's ${this.accesses + left} accesses`;
      this.mismatch = this.mismatchAt(
        first,
        `the driver stopped after ${share}, before '${commandFor(first.traffic)}'`,
      );
    }
    if (this.mismatch) throw this.mismatch;
  }

  private playNext(endNs: bigint | undefined): boolean {
    this.interrupts.deliver(endNs);
    const { head } = this;
    if (!head || this.mismatch) return false;
    if ('kind' in head) {
      this.step();
      (this.timers.byNumber.get(head.timer) ?? this.timers.queue.earliest())?.fire();
      return true;
    }
    const timer = this.timerBefore(head.traffic);
    const dueNs = timer?.due ?? (head.traffic.kind === 'pmi' ? (head.traffic.timeNs ?? 0n) : undefined);
    if (dueNs === undefined || (endNs !== undefined && dueNs > endNs)) return false;
    this.moveTimeTo(dueNs);
    if (timer) timer.fire();
    else this.step();
    return true;
  }

  /** An access is stamped at its end. An access to a CPU that has gone offline takes no time. */
  private startOf(traffic: Traffic): bigint | undefined {
    const { timeNs } = traffic;
    return timeNs !== undefined && isTransfer(traffic) && traffic.error !== 'ENXIO' ? timeNs - this.accessNs : timeNs;
  }

  private timerBefore(traffic: Traffic): QueuedTimer | undefined {
    const [{ kind }, timeNs] = [traffic, this.startOf(traffic)];
    const timer = this.hasMarks ? undefined : this.timers.queue.earliest();
    if (!timer || timeNs === undefined || timer.due > timeNs) return undefined;
    // If an overdue or simultaneous timer had fired before the interrupt, the trace would have its accesses first.
    return kind === 'pmi' && (timer.due <= this.nowNs || timer.due === timeNs) ? undefined : timer;
  }

  /** An interrupt may be raised between any two accesses. Its handler runs there only if the driver's access is not next. */
  private nextTransfer(command: string): TransferEntry | undefined {
    for (let { head } = this; head && !this.mismatch; { head } = this) {
      if (!('traffic' in head) || !isTransfer(head.traffic)) this.step();
      else if (!this.interrupts.arePending || commandFor(head.traffic) === command)
        return { ...head, traffic: head.traffic };
      else this.interrupts.deliver();
    }
    return undefined;
  }

  /** Applies the head's time, and its answer or interrupt, and then reads the next head. */
  private step(): void {
    const { head } = this;
    this.moveTimeTo(timeOf(head));
    const traffic = head && 'traffic' in head ? head.traffic : undefined;
    if (traffic?.kind === 'pmi') this.interrupts.raise(traffic);
    else if (traffic && isQuery(traffic)) this.answers.remember(traffic);
    [this.head, this.readings] = [undefined, []];
    for (let next = this.items.next(); !next.done; next = this.items.next()) {
      const item = next.value;
      if ('kind' in item && item.kind === 'clock') {
        if (this.readings.length < MOST_READINGS) this.readings.push(item.timeNs);
      } else if ('kind' in item || this.keep(item.traffic)) {
        this.head = item;
        break;
      }
    }
    this.readings.reverse();
  }

  private moveTimeTo(timeNs: bigint | undefined): void {
    if (timeNs !== undefined && timeNs > this.nowNs) this.nowNs = timeNs;
  }

  private mismatchAt(entry: TransferEntry | undefined, what: string, actual?: string): ReplayMismatch {
    const place = entry ? `${this.trace.name}:${entry.line}` : this.trace.name;
    return new ReplayMismatch(`${place}: ${what}`, entry?.line, entry && commandFor(entry.traffic), actual);
  }
}

import { Subject } from 'rxjs';
import { BusError, type Pmi } from '../../../pmu/bus';
import type { Traffic, Transfer } from '../../../pmu/traffic';
import { commandFor } from '../script-printer';
import type { ClockMark, Trace, TraceEntry } from '../trace';
import { type Answers, isQuery, keyOf } from './answers';
import { ReplayMismatch } from './mismatch';
import { type Timer, Timers } from './timers';

/** How long an interrupt's handler may go on after a mismatch. */
const MOST_ACCESSES_UNHEARD = 10_000;

/** The most readings of the clock that are kept between two accesses. */
const MOST_READINGS = 100_000;

type Item = TraceEntry | (ClockMark & { readonly kind: 'timer' });
type Access = TraceEntry & { readonly traffic: Transfer };

const isTransfer = (traffic: Traffic): traffic is Transfer => traffic.kind === 'read' || traffic.kind === 'write';

const timeOf = (item: Item | undefined): bigint | undefined =>
  (item && 'traffic' in item ? item.traffic : item)?.timeNs;

/** Steps through a trace as the driver acts. The first mismatch ends it: every later access fails in the same way. */
export class Player {
  readonly pmi = new Subject<Pmi>();
  readonly timers = new Timers({ read: () => this.readClock(), peek: () => this.nowNs });
  private readonly items: Iterator<TraceEntry | ClockMark>;
  private head: Item | undefined;
  /** What the clock said just before the head, the earliest last. */
  private readings: bigint[] = [];
  private nowNs = 0n;
  private accesses = 0;
  private mismatch: ReplayMismatch | undefined;
  /** While a handler runs, how many more accesses it may make after a mismatch. */
  private unheard: number | undefined;

  constructor(
    private readonly trace: Trace,
    private readonly answers: Answers,
    private readonly keep: (traffic: Traffic) => boolean,
  ) {
    this.items = (trace.withMarks ?? trace.entries)[Symbol.iterator]();
    this.step();
    if (!trace.header?.simulated) this.reach(this.readings.at(-1) ?? timeOf(this.head));
  }

  /** Whether the trace says when each timer fired. Otherwise one fires when it is due. */
  private get hasMarks(): boolean {
    return this.trace.header?.simulated === false;
  }

  readClock(): bigint {
    this.reach(this.readings.pop());
    return this.nowNs;
  }

  /** Takes in the queries that come next, up to the one with this key. They change nothing, so their order is free. */
  ask(key: string): void {
    while (this.head && 'traffic' in this.head && isQuery(this.head.traffic)) {
      const query = this.head.traffic;
      this.step();
      if (keyOf(query) === key) return;
    }
  }

  access(made: Transfer): bigint {
    const entry = this.mismatch ? undefined : this.nextTransfer();
    const [expected, actual] = [entry && commandFor(entry.traffic), commandFor(made)];
    if (!entry || expected !== actual) {
      this.mismatch ??= this.mismatchAt(
        entry,
        `access ${this.accesses + 1} differs: the trace has ${expected ? `'${expected}'` : 'ended'}, and the driver made '${actual}'`,
        actual,
      );
      // rxjs would report a handler's error later, out of the caller's reach.
      if (this.unheard !== undefined && this.unheard-- > 0) return 0n;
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

  /** Plays timers and interrupts, up to the next thing that neither of them did. */
  advance(): void {
    for (let { head } = this; head && !this.mismatch; { head } = this) {
      if ('kind' in head) {
        this.step();
        (this.timers.numbered(head.timer) ?? this.timers.earliest())?.fire();
        continue;
      }
      const timer = this.timerBefore(head.traffic);
      if (timer) {
        this.reach(timer.dueNs);
        timer.fire();
      } else if (head.traffic.kind === 'pmi') this.interrupt(head.traffic.cpu);
      else {
        if (!this.hasMarks) this.reach(head.traffic.timeNs);
        break;
      }
    }
    if (this.mismatch) throw this.mismatch;
  }

  finish(): void {
    let first: Access | undefined;
    let left = 0;
    for (; this.head && !this.mismatch; this.step()) {
      if (!('traffic' in this.head) || !isTransfer(this.head.traffic)) continue;
      first ??= { ...this.head, traffic: this.head.traffic };
      left++;
    }
    this.items.return?.();
    if (first) {
      const rest = `the trace has ${left} more, from '${commandFor(first.traffic)}'`;
      this.mismatch = this.mismatchAt(first, `the driver stopped after ${this.accesses} accesses, and ${rest}`);
    }
    if (this.mismatch) throw this.mismatch;
  }

  private timerBefore({ kind, timeNs }: Traffic): Timer | undefined {
    const timer = this.hasMarks ? undefined : this.timers.earliest();
    if (!timer || timeNs === undefined || timer.dueNs > timeNs) return undefined;
    // Had a timer that is overdue, or due at the same time, come before the interrupt, so would its accesses.
    return kind === 'pmi' && (timer.dueNs <= this.nowNs || timer.dueNs === timeNs) ? undefined : timer;
  }

  /** An interrupt may come between any two accesses. */
  private nextTransfer(): Access | undefined {
    for (let { head } = this; head && !this.mismatch; { head } = this) {
      if ('traffic' in head && isTransfer(head.traffic)) return { ...head, traffic: head.traffic };
      if ('traffic' in head && head.traffic.kind === 'pmi') this.interrupt(head.traffic.cpu);
      else this.step();
    }
    return undefined;
  }

  private interrupt(cpu: number): void {
    this.step();
    const outer = this.unheard;
    this.unheard = MOST_ACCESSES_UNHEARD;
    this.pmi.next({ cpu });
    this.unheard = outer;
  }

  /** Leaves the head behind, with its time and its answer. */
  private step(): void {
    const { head } = this;
    this.reach(timeOf(head));
    if (head && 'traffic' in head && isQuery(head.traffic)) this.answers.remember(head.traffic);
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

  private reach(timeNs: bigint | undefined): void {
    if (timeNs !== undefined && timeNs > this.nowNs) this.nowNs = timeNs;
  }

  private mismatchAt(entry: Access | undefined, what: string, actual?: string): ReplayMismatch {
    const place = entry ? `${this.trace.name}:${entry.line}` : this.trace.name;
    return new ReplayMismatch(`${place}: ${what}`, entry?.line, entry && commandFor(entry.traffic), actual);
  }
}

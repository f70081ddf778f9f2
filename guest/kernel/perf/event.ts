import type { EventSpec } from '../../../events/event-spec';
import type { Clock } from '../../../pmu/bus/bus';
import type { Task } from '../task';
import type { Attr } from './attr';
import type { Pmu } from './pmus';

/** An event that needs a counter. */
export interface CounterSource {
  readonly pmu: Pmu;
  readonly spec: EventSpec;
}

/** An event that needs none: it gains what a clock, or a register that always counts, gains while it runs. */
export interface SoftwareSource {
  readonly pmu?: undefined;
  /** An offline CPU has none. */
  readonly reading: (cpu: number) => bigint | undefined;
  readonly countsMigrations?: boolean;
}

export type PerfSource = CounterSource | SoftwareSource;

export interface PerfTotals {
  count: bigint;
  enabledNs: bigint;
  runningNs: bigint;
}

/** What an event counts: a task, a CPU, or a task while it is on one CPU. */
export interface PerfTarget {
  readonly task: Task | undefined;
  readonly cpu: number | undefined;
}

/** The counter that an event is on, and what that held when the event's count was last brought up to date. */
export interface AssignedCounter {
  readonly slot: number;
  readonly last: bigint;
}

export function addTo(sum: PerfTotals, { count, enabledNs, runningNs }: PerfTotals): PerfTotals {
  sum.count += count;
  sum.enabledNs += enabledNs;
  sum.runningNs += runningNs;
  return sum;
}

export const noTotals = (): PerfTotals => ({ count: 0n, enabledNs: 0n, runningNs: 0n });

/** What one `perf_event_open` made, or a copy of that which a new task has inherited. */
export class PerfEvent {
  /** A pinned group that found no room is in `error`. An event has `ended` with its task, or with its descriptor. */
  state: 'off' | 'on' | 'error' | 'ended';
  /** Its leader first. The members share the array. */
  group: PerfEvent[] = [this];
  /** The event that was opened, of which this is a copy. */
  parent: PerfEvent | undefined;
  readonly children = new Set<PerfEvent>();
  readonly own = noTotals();
  readonly ofEndedChildren = noTotals();
  /** An exec enables it only once. */
  awaitsExec: boolean;
  counter: AssignedCounter | undefined;
  lastRanNs = 0n;
  /** Called when it has been scheduled in or out, read or reset. */
  onChange: (() => void) | undefined;
  private isEnabled = false;
  private runningOn: number | undefined;
  private stampNs = 0n;
  private lastReading: bigint | undefined;

  constructor(
    readonly id: bigint,
    readonly attr: Attr,
    readonly source: PerfSource,
    readonly target: PerfTarget,
    private readonly clock: Clock,
  ) {
    this.state = attr.disabled ? 'off' : 'on';
    this.awaitsExec = attr.enableOnExec;
  }

  get leader(): PerfEvent {
    return this.group[0] ?? this;
  }

  /** Itself and its living copies. */
  get withChildren(): PerfEvent[] {
    return [this, ...this.children];
  }

  /** Whether its time enabled is growing. */
  get isEnabledInGroup(): boolean {
    return this.state === 'on' && this.leader.state === 'on';
  }

  /** The CPU that it is to count on now. */
  get cpu(): number | undefined {
    const { task, cpu } = this.target;
    return cpu === undefined || !task || task.cpu === cpu ? (cpu ?? task?.cpu) : undefined;
  }

  get isRunning(): boolean {
    return this.runningOn !== undefined;
  }

  join(leader: PerfEvent): void {
    this.group = leader.group;
    this.group.push(this);
  }

  /** When a leader goes, each of the others carries on alone. */
  leaveGroup(): void {
    const { group, leader } = this;
    if (this === leader) for (const member of group) member.group = [member];
    else group.splice(group.indexOf(this), 1);
    this.group = [this];
  }

  copyFor(task: Task): PerfEvent {
    const copy = new PerfEvent(this.id, this.attr, this.source, { task, cpu: this.target.cpu }, this.clock);
    copy.parent = this.parent ?? this;
    copy.parent.children.add(copy);
    copy.state = this.state === 'on' ? 'on' : 'off';
    copy.awaitsExec = copy.parent.awaitsExec;
    return copy;
  }

  /** Credits the time since the last call, and says on which CPU it counts from now on, if any. */
  setRunning(cpu: number | undefined, counter?: AssignedCounter): void {
    const { own, source } = this;
    const nowNs = this.clock.nowNs();
    if (this.isEnabled) own.enabledNs += nowNs - this.stampNs;
    if (this.isRunning && nowNs > this.stampNs) {
      own.runningNs += nowNs - this.stampNs;
      this.lastRanNs = nowNs;
    }
    if (!source.pmu) {
      const reading = this.runningOn === undefined ? undefined : source.reading(this.runningOn);
      if (reading !== undefined) own.count += reading - (this.lastReading ?? reading);
      this.lastReading = cpu === this.runningOn || cpu === undefined ? reading : source.reading(cpu);
    }
    [this.stampNs, this.isEnabled, this.runningOn, this.counter] = [nowNs, this.isEnabledInGroup, cpu, counter];
    this.onChange?.();
  }

  account(): void {
    this.setRunning(this.runningOn, this.counter);
  }
}

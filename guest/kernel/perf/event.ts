import type { EventRequest } from '../../../driver';
import type { Clock } from '../../../pmu/bus/bus';
import type { Task } from '../task';
import type { Attr } from './attr';
import type { Pmu } from './pmus';

/** The source of an event that needs a programmable counter. */
export interface CounterSource {
  readonly pmu: Pmu;
  readonly spec: EventRequest;
}

/** The source of an event that needs no counter. The count is the increase of `reading` while the event runs. */
export interface SoftwareSource {
  readonly pmu?: undefined;
  /** Reads a clock or a free-running register. Returns undefined if the CPU is offline. */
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

/** The counter that an event occupies, and that counter's value when the event's count was last updated. */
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

/** An event that `perf_event_open` created, or the copy of one that a new task has inherited. */
export class PerfEvent {
  /** `error` is for a pinned group that did not fit. `ended` means that the task has exited or the file is closed. */
  state: 'off' | 'on' | 'error' | 'ended';
  /** The members of the group, leader first. All of them share this array. */
  group: PerfEvent[] = [this];
  /** In an inherited copy, the event that was opened. */
  parent: PerfEvent | undefined;
  readonly children = new Set<PerfEvent>();
  readonly own = noTotals();
  readonly ofEndedChildren = noTotals();
  /** `enable_on_exec`, which applies only to the first execve. */
  awaitsExec: boolean;
  counter: AssignedCounter | undefined;
  lastRanNs = 0n;
  /** Called when the event has been scheduled in or out, read or reset. */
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

  /** This event and its live inherited copies. */
  get withChildren(): PerfEvent[] {
    return [this, ...this.children];
  }

  /** Whether both the event and its leader are on, so that `time_enabled` grows. */
  get isEnabledInGroup(): boolean {
    return this.state === 'on' && this.leader.state === 'on';
  }

  /** The CPU on which the event should count now. Undefined unless its task is running, on the target's CPU if any. */
  get cpu(): number | undefined {
    const { task, cpu } = this.target;
    if (task && !task.isRunning) return undefined;
    return cpu === undefined || !task || task.cpu === cpu ? (cpu ?? task?.cpu) : undefined;
  }

  get isRunning(): boolean {
    return this.runningOn !== undefined;
  }

  join(leader: PerfEvent): void {
    this.group = leader.group;
    this.group.push(this);
  }

  /** When a leader leaves, each other member becomes a group of its own. */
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

  /** Accounts for the time since the last call, and sets the CPU on which the event runs from now on, if any. */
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
    [this.stampNs, this.runningOn, this.counter] = [nowNs, cpu, counter];
    // As in Linux, a task's time stands still while the task is off its CPU.
    this.isEnabled = this.isEnabledInGroup && (this.target.task?.isRunning ?? true);
    this.onChange?.();
  }

  account(): void {
    this.setRunning(this.runningOn, this.counter);
  }
}

import type { Timer } from '../../../base/timer-queue';
import { timespec } from '../../kernel/abi/time-formats';
import type { Task } from '../../kernel/task';
import type { Syscall } from '../syscalls/syscall';
import type { ProgramClock } from './clock';
import { TIMER_ABSTIME } from './timeouts';

export type TimerClock = Pick<ProgramClock, 'nowNs' | 'dueFor' | 'leftUntil' | 'at'>;

/** A one-shot or periodic timer, as behind alarm, setitimer, timer_create and timerfd. */
export class IntervalTimer {
  private dueNs: bigint | undefined;
  private periodNs = 0n;
  private timer: Timer | undefined;

  /** After it calls `onExpiry`, the timer does not call it again until `collect` has been called. */
  constructor(
    private readonly clock: TimerClock,
    private readonly onExpiry: () => void,
    private readonly clockId?: number,
  ) {}

  /** A `firstNs` of zero stops the timer. */
  set(periodNs: bigint, firstNs: bigint, absoluteOn?: number): void {
    this.periodNs = periodNs;
    this.schedule(firstNs === 0n ? undefined : this.clock.dueFor(firstNs, absoluteOn));
  }

  /** Carries out timer_settime or timerfd_settime, which take the same arguments. */
  setTime(call: Syscall): number {
    const times = timespec.readPair(call.task, call.arg(2));
    this.writeSetting(call.task, call.arg(3));
    this.set(...times, call.int(1) & TIMER_ABSTIME ? this.clockId : undefined);
    return 0;
  }

  stop(): void {
    this.schedule(undefined);
  }

  /** Returns the number of expirations since the last call, and schedules the next one. */
  collect(): bigint {
    const count = this.expirations();
    if (count > 0n) this.schedule(this.nextNs());
    return count;
  }

  leftNs(): bigint {
    return this.clock.leftUntil(this.nextNs() ?? 0n);
  }

  /** Writes the period and the time left to the task's memory, as getitimer does, and returns that call's result. */
  writeSetting(task: Task, address: bigint, format = timespec): number {
    format.write(task, address, this.periodNs, this.leftNs());
    return 0;
  }

  private expirations(): bigint {
    const lateNs = this.dueNs === undefined ? -1n : this.clock.nowNs() - this.dueNs;
    return lateNs < 0n ? 0n : this.periodNs === 0n ? 1n : lateNs / this.periodNs + 1n;
  }

  private nextNs(): bigint | undefined {
    const count = this.expirations();
    return this.dueNs === undefined || (count > 0n && this.periodNs === 0n)
      ? undefined
      : this.dueNs + count * this.periodNs;
  }

  private schedule(dueNs: bigint | undefined): void {
    this.timer?.cancel();
    this.dueNs = dueNs;
    this.timer = dueNs === undefined ? undefined : this.clock.at(dueNs, this.onExpiry);
  }
}

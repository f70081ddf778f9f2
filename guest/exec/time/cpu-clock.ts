import { larger } from '../../../base/numbers';
import { type Timer, TimerQueue } from '../../../base/timer-queue';
import type { TimerClock } from './interval-timer';

/** The CPU time of a thread or a process, with the timers that run on it. */
export class CpuClock implements TimerClock {
  private readonly timers = new TimerQueue();

  constructor(readonly nowNs: () => bigint) {}

  get hasTimers(): boolean {
    return this.timers.earliest() !== undefined;
  }

  dueFor(ns: bigint, absoluteOn?: number): bigint {
    return absoluteOn === undefined ? this.nowNs() + ns : ns;
  }

  leftUntil(dueNs: bigint): bigint {
    return larger(dueNs - this.nowNs(), 0n);
  }

  at(dueNs: bigint, action: () => void): Timer {
    return this.timers.at(dueNs, action);
  }

  fireDueTimers(): void {
    for (let next; (next = this.timers.earliest()) && next.due <= this.nowNs();) next.fire();
  }
}

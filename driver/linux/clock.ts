import type { SchedulerLike } from 'rxjs';
import { NS_PER_MS } from '../../base/duration';
import { pause } from '../../base/pause';
import { schedulerOf } from '../../base/scheduler';
import { type QueuedTimer, type Timer, TimerQueue } from '../../base/timer-queue';
import type { Clock } from '../../pmu/bus/bus';

/** Node's timers can be a millisecond early or late, so the end of each wait is a blocking pause. */
const LAST_STRETCH_MS = 2;
/** Node fires a longer timer at once. The driver does set longer ones: it reads a merge pair only every six weeks. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** The host's time, and the two ways to wait. */
export interface HostTimers {
  nowNs(): bigint;
  /** Blocks, so that nothing else runs meanwhile. */
  pause(ms: number): void;
  /** Calls back from the event loop, and returns the function that cancels the call. */
  later(action: () => void, ms: number): () => void;
}

export const nodeTimers: HostTimers = {
  nowNs: () => process.hrtime.bigint(),
  pause,
  later(action, ms) {
    const [timeout, immediate] = ms > 0 ? [setTimeout(action, ms)] : [undefined, setImmediate(action)];
    return () => {
      clearTimeout(timeout);
      clearImmediate(immediate);
    };
  },
};

/** The monotonic clock. Its timers run in the order of their times, never early, and to a fraction of a millisecond. */
export class HostClock implements Clock {
  readonly scheduler: SchedulerLike;
  private readonly queue = new TimerQueue();
  private cancelWait: (() => void) | undefined;

  constructor(private readonly timers: HostTimers) {
    this.scheduler = schedulerOf(() => this.nowNs(), this.setTimer.bind(this));
  }

  nowNs(): bigint {
    return this.timers.nowNs();
  }

  private setTimer(delayNs: bigint, action: () => void): Timer {
    const cancel = (): void => {
      timer.cancel();
      this.wait();
    };
    const timer = this.queue.at(this.nowNs() + delayNs, action);
    this.wait();
    return { cancel };
  }

  private msUntil({ due }: QueuedTimer): number {
    return Number(due - this.nowNs()) / NS_PER_MS;
  }

  /** Sets Node's one timer afresh, for the earliest of ours. */
  private wait(): void {
    this.cancelWait?.();
    const next = this.queue.earliest();
    if (!next) return;
    const ms = Math.min(Math.ceil(this.msUntil(next) - LAST_STRETCH_MS), LONGEST_TIMER_MS);
    this.cancelWait = this.timers.later(() => this.wake(next), ms);
  }

  private wake(next: QueuedTimer): void {
    if (this.msUntil(next) > LAST_STRETCH_MS) return this.wait();
    for (let ms = this.msUntil(next); ms > 0; ms = this.msUntil(next)) this.timers.pause(ms);
    try {
      next.fire();
    } finally {
      this.wait();
    }
  }
}

import { type SchedulerAction, type SchedulerLike, Subscription } from 'rxjs';
import { NS_PER_MS } from './duration';
import type { Timer } from './timer-queue';

/** Runs `action` after a delay, unless it is cancelled first. */
export type SetTimer = (delayNs: bigint, action: () => void) => Timer;

type Work<T> = (this: SchedulerAction<T>, state?: T) => void;

class TimerAction<T> extends Subscription implements SchedulerAction<T> {
  private timer: Timer | undefined;

  constructor(
    private readonly setTimer: SetTimer,
    private readonly work: Work<T>,
  ) {
    super(() => this.timer?.cancel());
  }

  schedule(state?: T, delayMs = 0): Subscription {
    this.timer?.cancel();
    const delayNs = BigInt(Math.max(0, Math.round(delayMs * NS_PER_MS)));
    if (!this.closed) this.timer = this.setTimer(delayNs, () => this.work(state));
    return this;
  }
}

/** An rxjs scheduler on timers that count whole nanoseconds. */
export const schedulerOf = (nowNs: () => bigint, setTimer: SetTimer): SchedulerLike => ({
  now: () => Number(nowNs()) / NS_PER_MS,
  schedule: <T>(work: Work<T>, delayMs = 0, state?: T) => new TimerAction(setTimer, work).schedule(state, delayMs),
});

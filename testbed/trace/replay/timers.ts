import type { SchedulerLike } from 'rxjs';
import { schedulerOf, type SetTimer } from '../../../base/scheduler';
import { type QueuedTimer, TimerQueue } from '../../../base/timer-queue';

/** A driver's timers, which fire only when the replay says so. Deadlines are in nanoseconds. */
export class ReplayTimers {
  readonly scheduler: SchedulerLike;
  readonly queue = new TimerQueue();
  /** The pending timers by their number, which counts the driver's calls of `schedule` from 1, as a recording does. */
  readonly byNumber = new Map<number, QueuedTimer>();

  /** @param time `read` uses up one of the trace's clock readings, and `peek` does not */
  constructor(private readonly time: { readonly read: () => bigint; readonly peek: () => bigint }) {
    let count = 0;
    const numbered = (number: number): SchedulerLike => schedulerOf(time.read, this.setter(number));
    this.scheduler = {
      now: () => numbered(0).now(),
      schedule: (...args: Parameters<SchedulerLike['schedule']>) => numbered(++count).schedule(...args),
    };
  }

  private setter(number: number): SetTimer {
    return (delayNs, action) => {
      const cancel = (): void => {
        timer.cancel();
        this.byNumber.delete(number);
      };
      const timer = this.queue.at(this.time.peek() + delayNs, () => {
        cancel();
        action();
      });
      this.byNumber.set(number, timer);
      return { cancel };
    };
  }
}

import type { SchedulerLike } from 'rxjs';
import { schedulerOf, type SetTimer } from '../../../base/scheduler';

export interface ReplayTimer {
  /** Counts the driver's calls of `schedule`, from 1, as a recording does. */
  readonly number: number;
  readonly dueNs: bigint;
  fire(): void;
}

/** A driver's timers, which fire only when the replay says so. */
export class ReplayTimers {
  readonly scheduler: SchedulerLike;
  /** In the order in which they were set. */
  private readonly pending = new Set<ReplayTimer>();

  /** @param time `read` is the driver asking, and `peek` is not */
  constructor(private readonly time: { readonly read: () => bigint; readonly peek: () => bigint }) {
    let count = 0;
    const numbered = (number: number): SchedulerLike => schedulerOf(time.read, this.setter(number));
    this.scheduler = {
      now: () => numbered(0).now(),
      schedule: (...args: Parameters<SchedulerLike['schedule']>) => numbered(++count).schedule(...args),
    };
  }

  earliest(): ReplayTimer | undefined {
    let first: ReplayTimer | undefined;
    for (const timer of this.pending) if (!first || timer.dueNs < first.dueNs) first = timer;
    return first;
  }

  numbered(number: number): ReplayTimer | undefined {
    return [...this.pending].find((timer) => timer.number === number);
  }

  private setter(number: number): SetTimer {
    return (delayNs, action) => {
      const cancel = (): void => void this.pending.delete(timer);
      const fire = (): void => {
        cancel();
        action();
      };
      const timer = { number, dueNs: this.time.peek() + delayNs, fire };
      this.pending.add(timer);
      return { cancel };
    };
  }
}

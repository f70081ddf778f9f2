import type { SchedulerLike } from 'rxjs';
import { schedulerOf } from '../../base/scheduler';
import type { Clock } from '../../pmu/bus/bus';
import type { EventQueue } from './event-queue';

/** The bus's clock, on the machine's time. rxjs's own virtual scheduler is not used, since its floats would drift. */
export class VirtualClock implements Clock {
  readonly scheduler: SchedulerLike;
  private lastTick = 0n;
  private lastNs = 0n;

  constructor(
    private readonly queue: EventQueue,
    private readonly ticksPerNs: bigint,
  ) {
    this.scheduler = schedulerOf(
      () => this.nowNs(),
      (delayNs, action) => queue.callBackAt(queue.nowTick + delayNs * ticksPerNs, action),
    );
  }

  nowNs(): bigint {
    const { nowTick } = this.queue;
    if (nowTick !== this.lastTick) [this.lastTick, this.lastNs] = [nowTick, nowTick / this.ticksPerNs];
    return this.lastNs;
  }
}

import { type SchedulerAction, type SchedulerLike, Subscription } from 'rxjs';
import { NS_PER_MS } from '../../pmu/base/duration';
import type { Clock } from '../../pmu/bus';
import type { Agenda, Appointment } from './agenda';
import type { Timebase } from './timebase';

type Work<T> = (this: SchedulerAction<T>, state?: T) => void;

class VirtualAction<T> extends Subscription implements SchedulerAction<T> {
  private appointment: Appointment | undefined;

  constructor(
    private readonly clock: VirtualClock,
    private readonly work: Work<T>,
  ) {
    super(() => this.appointment?.cancel());
  }

  schedule(state?: T, delayMs = 0): Subscription {
    this.appointment?.cancel();
    if (!this.closed) this.appointment = this.clock.after(delayMs, () => this.work(state));
    return this;
  }
}

/** The bus's clock, on the machine's time. rxjs's own virtual scheduler counts in floats, which would drift. */
export class VirtualClock implements Clock, SchedulerLike {
  readonly scheduler: SchedulerLike = this;

  constructor(
    private readonly agenda: Agenda,
    private readonly timebase: Timebase,
  ) {}

  nowNs(): bigint {
    return this.agenda.nowTick / this.timebase.ticksPerNs;
  }

  now(): number {
    return Number(this.nowNs()) / NS_PER_MS;
  }

  schedule<T>(work: Work<T>, delayMs = 0, state?: T): Subscription {
    return new VirtualAction(this, work).schedule(state, delayMs);
  }

  after(delayMs: number, action: () => void): Appointment {
    const delayNs = BigInt(Math.max(0, Math.round(delayMs * NS_PER_MS)));
    return this.agenda.callBackAt(this.agenda.nowTick + delayNs * this.timebase.ticksPerNs, action);
  }
}

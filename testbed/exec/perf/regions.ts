import type { Kernel, Task } from '../extension';
import type { PerfEvent } from './event';

const LEAST_REGION_NS = 1000n;

/**
 * A program's computing takes no time on the model's clock, so a task that measures a region of its own code would count
 * nothing. Such a region is given a microsecond. One in which time has passed is left as it is.
 */
export class Regions {
  private readonly begunNs = new WeakMap<PerfEvent, bigint>();

  constructor(private readonly kernel: Kernel) {}

  begin(events: readonly PerfEvent[]): void {
    for (const event of events) this.begunNs.set(event, this.nowNs);
  }

  end(task: Task, events: readonly PerfEvent[]): void {
    const isEmpty = (event: PerfEvent): boolean =>
      event.isWanted && event.target.task?.pid === task.pid && this.begunNs.get(event) === this.nowNs;
    if (events.some(isEmpty)) this.kernel.spend(LEAST_REGION_NS);
  }

  /** A read ends one region and begins the next. */
  look(task: Task, events: readonly PerfEvent[]): void {
    this.end(task, events);
    this.begin(events);
  }

  private get nowNs(): bigint {
    return this.kernel.machine.registers.clock.nowNs();
  }
}

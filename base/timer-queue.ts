import { Heap } from 'heap-js';

export interface Timer {
  cancel(): void;
}

const SMALLEST_SIZE_TO_SWEEP = 1024;

let timersMade = 0;

/** A timer whose deadline is in the unit of its owner's clock. */
export class QueuedTimer implements Timer {
  /** Timers with equal deadlines fire in the order in which they were made, even if they are in different queues. */
  readonly order = timersMade++;

  /** @param action is cleared once the timer has fired or been cancelled */
  constructor(
    public due: bigint,
    public action: (() => void) | undefined,
  ) {}

  cancel(): void {
    this.action = undefined;
  }

  fire(): void {
    const { action } = this;
    this.cancel();
    action?.();
  }
}

export const byDeadline = (a: QueuedTimer, b: QueuedTimer): number =>
  a.due === b.due ? a.order - b.order : a.due < b.due ? -1 : 1;

/** Pending timers, the earliest first. The queue has no clock: its owner decides when to fire each. */
export class TimerQueue {
  private readonly heap = new Heap(byDeadline);
  private sweepAtSize = SMALLEST_SIZE_TO_SWEEP;

  at(due: bigint, action: () => void): QueuedTimer {
    return this.add(new QueuedTimer(due, action));
  }

  add(timer: QueuedTimer): QueuedTimer {
    // A cancelled timer leaves the heap only when it reaches the top, so distant ones are swept out now and then.
    if (this.heap.size() >= this.sweepAtSize) {
      this.heap.init(this.heap.toArray().filter(({ action }) => action));
      this.sweepAtSize = Math.max(SMALLEST_SIZE_TO_SWEEP, 2 * this.heap.size());
    }
    this.heap.push(timer);
    return timer;
  }

  earliest(): QueuedTimer | undefined {
    while (this.heap.size() > 0 && !this.heap.peek()?.action) this.heap.pop();
    return this.heap.peek();
  }

  shiftDeadlines(by: bigint): void {
    for (const timer of this.heap.toArray()) timer.due += by;
  }
}

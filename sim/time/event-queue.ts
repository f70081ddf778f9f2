import { Heap } from 'heap-js';
import { InputError } from '../../base/input/input-error';

/** Something due at a known time, or once a search has found that time. */
export interface Timer {
  cancel(): void;
}

/** Finds the first tick in (after, upTo] at which something happens. */
export type Search = (after: bigint, upTo: bigint) => bigint | undefined;

interface Entry {
  dueTick: bigint;
  readonly order: number;
  action: (() => void) | undefined;
}

interface Watch {
  readonly entry: Entry;
  readonly search: Search;
}

const FEWEST_WORTH_SWEEPING = 1024;

const compare = (a: Entry, b: Entry): number =>
  a.dueTick === b.dueTick ? a.order - b.order : a.dueTick < b.dueTick ? -1 : 1;

class Queue {
  readonly heap = new Heap<Entry>(compare);
  private sweepAtSize = FEWEST_WORTH_SWEEPING;

  push(entry: Entry): void {
    // Cancelled entries stay in the heap until they are due, so far-off ones are swept out now and then.
    if (this.heap.size() >= this.sweepAtSize) {
      this.heap.init(this.heap.toArray().filter(({ action }) => action));
      this.sweepAtSize = Math.max(FEWEST_WORTH_SWEEPING, 2 * this.heap.size());
    }
    this.heap.push(entry);
  }
}

/** The machine's time, and what is due. Time jumps from one appointment to the next. */
export class EventQueue {
  nowTick = 0n;
  private readonly hardware = new Queue();
  /** The timers and handlers of the software on trial, which never run in the middle of one of its accesses. */
  private readonly software = new Queue();
  /** Watches with no time yet. They may never come, so they are searched only as far as the horizon. */
  private readonly unsearched = new Set<Watch>();
  private readonly beyondHorizon = new Set<Watch>();
  private horizonTick = 0n;
  private nextOrder = 0;
  private advancing = false;

  /** For what the hardware or another owner does. */
  at(dueTick: bigint, action: () => void): Timer {
    return this.book(this.hardware, dueTick, action);
  }

  callBackAt(dueTick: bigint, action: () => void): Timer {
    return this.book(this.software, dueTick, action);
  }

  when(search: Search, action: () => void): Timer {
    const watch: Watch = { search, entry: { dueTick: 0n, order: this.nextOrder++, action } };
    this.unsearched.add(watch);
    return {
      cancel: () => {
        watch.entry.action = undefined;
        this.unsearched.delete(watch);
        this.beyondHorizon.delete(watch);
      },
    };
  }

  /** It may end later, if what it calls back makes accesses that take time. */
  advanceTo(targetTick: bigint): void {
    this.refuseReentry();
    this.advancing = true;
    try {
      this.runUntil(targetTick, true);
    } finally {
      this.advancing = false;
    }
  }

  /** Lets time pass within an access. Callbacks that fall due meanwhile run late. */
  advanceWithinAccess(ticks: bigint): void {
    this.runUntil(this.nowTick + ticks, false);
  }

  /** Sets the time, forwards or back. Timers keep the delay that they had left. */
  jumpTo(tick: bigint): void {
    this.refuseReentry();
    for (const { heap } of [this.hardware, this.software])
      for (const entry of heap.toArray()) entry.dueTick += tick - this.nowTick;
    this.nowTick = tick;
    this.moveHorizon(tick);
  }

  private refuseReentry(): void {
    if (this.advancing) throw new InputError('time cannot be moved from inside a timer or an interrupt handler');
  }

  private book(queue: Queue, dueTick: bigint, action: () => void): Timer {
    const entry: Entry = { dueTick, order: this.nextOrder++, action };
    queue.push(entry);
    return { cancel: () => (entry.action = undefined) };
  }

  private runUntil(targetTick: bigint, callsBack: boolean): void {
    // Twice as far, so that many small steps do not each search every watch.
    if (targetTick > this.horizonTick) this.moveHorizon(2n * targetTick);
    for (;;) {
      if (this.unsearched.size > 0) this.search();
      const [own, theirs] = [this.hardware.heap.peek(), callsBack ? this.software.heap.peek() : undefined];
      const next = own && theirs ? (compare(own, theirs) < 0 ? own : theirs) : (own ?? theirs);
      if (!next || next.dueTick > targetTick) break;
      (next === own ? this.hardware : this.software).heap.pop();
      if (!next.action) continue;
      if (next.dueTick > this.nowTick) this.nowTick = next.dueTick;
      next.action();
    }
    if (targetTick > this.nowTick) this.nowTick = targetTick;
  }

  private moveHorizon(tick: bigint): void {
    this.horizonTick = tick;
    for (const watch of this.beyondHorizon) this.unsearched.add(watch);
    this.beyondHorizon.clear();
  }

  private search(): void {
    for (const watch of this.unsearched) {
      const dueTick = watch.search(this.nowTick, this.horizonTick);
      if (dueTick === undefined) {
        this.beyondHorizon.add(watch);
      } else {
        watch.entry.dueTick = dueTick;
        this.hardware.push(watch.entry);
      }
    }
    this.unsearched.clear();
  }
}

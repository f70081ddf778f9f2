import { Heap } from 'heap-js';
import { InputError } from '../../pmu/base/input-error';

/** Something due at a known time, or once a search has found that time. */
export interface Appointment {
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

/** The machine's time, and what is due. Time jumps from one appointment to the next. */
export class Agenda {
  nowTick = 0n;
  private readonly due = new Heap<Entry>((a, b) =>
    a.dueTick === b.dueTick ? a.order - b.order : a.dueTick < b.dueTick ? -1 : 1,
  );
  /** Watches with no time yet: they may never come, so each is searched only as far as time is about to go. */
  private readonly unsearched = new Set<Watch>();
  private readonly notInThisAdvance = new Set<Watch>();
  private nextOrder = 0;
  private sweepAtSize = FEWEST_WORTH_SWEEPING;
  private advancing = false;

  at(dueTick: bigint, action: () => void): Appointment {
    const entry: Entry = { dueTick, order: this.nextOrder++, action };
    this.enqueue(entry);
    return { cancel: () => (entry.action = undefined) };
  }

  when(search: Search, action: () => void): Appointment {
    const watch: Watch = { search, entry: { dueTick: 0n, order: this.nextOrder++, action } };
    this.unsearched.add(watch);
    return {
      cancel: () => {
        watch.entry.action = undefined;
        this.unsearched.delete(watch);
        this.notInThisAdvance.delete(watch);
      },
    };
  }

  advanceTo(targetTick: bigint): void {
    this.refuseReentry();
    this.advancing = true;
    try {
      for (;;) {
        this.searchUpTo(targetTick);
        const next = this.due.peek();
        if (!next || next.dueTick > targetTick) break;
        this.due.pop();
        if (!next.action) continue;
        this.nowTick = next.dueTick;
        next.action();
      }
      this.nowTick = targetTick;
    } finally {
      this.advancing = false;
      for (const watch of this.notInThisAdvance) this.unsearched.add(watch);
      this.notInThisAdvance.clear();
    }
  }

  /** Sets the time, forwards or back. Timers keep the delay that they had left. */
  jumpTo(tick: bigint): void {
    this.refuseReentry();
    for (const entry of this.due.toArray()) entry.dueTick += tick - this.nowTick;
    this.nowTick = tick;
  }

  refuseReentry(): void {
    if (this.advancing) throw new InputError('time cannot be moved from inside a timer or an interrupt handler');
  }

  private searchUpTo(targetTick: bigint): void {
    if (this.unsearched.size === 0) return;
    for (const watch of this.unsearched) {
      const dueTick = watch.search(this.nowTick, targetTick);
      if (dueTick === undefined) {
        this.notInThisAdvance.add(watch);
      } else {
        watch.entry.dueTick = dueTick;
        this.enqueue(watch.entry);
      }
    }
    this.unsearched.clear();
  }

  private enqueue(entry: Entry): void {
    // Cancelled entries stay in the heap until they are due, so far-off ones are swept out now and then.
    if (this.due.size() >= this.sweepAtSize) {
      this.due.init(this.due.toArray().filter(({ action }) => action));
      this.sweepAtSize = Math.max(FEWEST_WORTH_SWEEPING, 2 * this.due.size());
    }
    this.due.push(entry);
  }
}

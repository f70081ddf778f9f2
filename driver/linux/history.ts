import { cached } from '../../base/collections';
import type { Register } from './writable';

/** One write, as it is recorded before it is made. */
export interface Change {
  readonly was: bigint;
  readonly set: bigint;
}

/** What one run has done to one register. */
export class RegisterHistory {
  readonly changes: Change[] = [];
  /** The bits that our writes have changed, and what each held before the first that did. */
  changed = 0n;
  private original = 0n;

  constructor(readonly register: Register) {}

  /** Whether recovery needs to know of a write. Turns repeat their writes, so a journal stops growing. */
  isNews({ was, set }: Change): boolean {
    if (this.register.isCount) return this.changes.length === 0;
    if (((was ^ set) & this.register.restorable) === 0n) return false;
    return !this.changes.some((change) => change.was === was && change.set === set);
  }

  add(change: Change): void {
    const { isCount, restorable } = this.register;
    // A count moves by itself once it has been written.
    const fresh = (isCount ? -1n : change.was ^ change.set) & restorable & ~this.changed;
    this.original |= change.was & fresh;
    this.changed |= fresh;
    this.changes.push(change);
  }

  /** Whether these bits hold what one of our writes put there. */
  showsOurs(value: bigint, mask: bigint): boolean {
    return this.changesTo(mask).some(({ set }) => ((value ^ set) & mask & this.register.stored) === 0n);
  }

  /** `value`, with the bits under `mask` as they were before we first changed one of them. */
  undone(value: bigint, mask = this.changed): bigint {
    const old = this.original | ((this.changesTo(mask)[0]?.was ?? value) & ~this.changed);
    return value ^ ((value ^ old) & mask & this.register.restorable);
  }

  private changesTo(mask: bigint): Change[] {
    return this.changes.filter(({ was, set }) => ((was ^ set) & mask) !== 0n);
  }
}

/** The registers that a run has written, in the order of their first writes. */
export type History = Map<Register, RegisterHistory>;

export const historyOf = (history: History, register: Register): RegisterHistory =>
  cached(history, register, () => new RegisterHistory(register));

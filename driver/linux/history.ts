import { cached } from '../../pmu/base/collections';
import type { Register } from './writable';

/** One write, as it is recorded before it is made. */
export interface Change {
  readonly was: bigint;
  readonly set: bigint;
}

/** What one run has done to one register. */
export class RegisterHistory {
  readonly changes: Change[] = [];
  /** The bits that need putting back, and what each held before we first changed it. */
  changed = 0n;
  original = 0n;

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
    const visible = mask & this.register.stored;
    return this.changes.some(({ was, set }) => ((was ^ set) & mask) !== 0n && ((value ^ set) & visible) === 0n);
  }

  /** `value`, with our changes to the bits under `mask` undone. */
  undone(value: bigint, mask = -1n): bigint {
    return (value & ~(mask & this.changed)) | (this.original & mask);
  }
}

/** The registers that a run has written, in the order of their first writes. */
export type History = Map<Register, RegisterHistory>;

export const historyOf = (history: History, register: Register): RegisterHistory =>
  cached(history, register, () => new RegisterHistory(register));

import { cached } from '../../base/collections';
import type { WritableRegister } from './writable';

/** One write, as it is recorded before it is made. */
export interface RecordedWrite {
  readonly was: bigint;
  readonly set: bigint;
}

/** What one run has done to one register. */
export class RegisterHistory {
  readonly writes: RecordedWrite[] = [];
  /** The bits that our writes have changed, and what each held before the first that did. */
  changed = 0n;
  private original = 0n;

  constructor(readonly register: WritableRegister) {}

  /** Whether recovery needs to know of a write. Turns repeat their writes, so a journal stops growing. */
  needsRecording({ was, set }: RecordedWrite): boolean {
    if (this.register.isCount) return this.writes.length === 0;
    if (((was ^ set) & this.register.restorable) === 0n) return false;
    return !this.writes.some((change) => change.was === was && change.set === set);
  }

  add(change: RecordedWrite): void {
    const { isCount, restorable } = this.register;
    // A count moves by itself once it has been written.
    const fresh = (isCount ? -1n : change.was ^ change.set) & restorable & ~this.changed;
    this.original |= change.was & fresh;
    this.changed |= fresh;
    this.writes.push(change);
  }

  /** Whether these bits hold what one of our writes put there. */
  showsOurs(value: bigint, mask: bigint): boolean {
    return this.writesChanging(mask).some(({ set }) => ((value ^ set) & mask & this.register.stored) === 0n);
  }

  /** `value`, with the bits under `mask` as they were before we first changed one of them. */
  undone(value: bigint, mask = this.changed): bigint {
    const old = this.original | ((this.writesChanging(mask)[0]?.was ?? value) & ~this.changed);
    return value ^ ((value ^ old) & mask & this.register.restorable);
  }

  private writesChanging(mask: bigint): RecordedWrite[] {
    return this.writes.filter(({ was, set }) => ((was ^ set) & mask) !== 0n);
  }
}

/** The registers that a run has written, in the order of their first writes. */
export type History = Map<WritableRegister, RegisterHistory>;

export const historyOf = (history: History, register: WritableRegister): RegisterHistory =>
  cached(history, register, () => new RegisterHistory(register));

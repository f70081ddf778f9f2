import { cached } from '../../base/collections';
import type { WritableRegister } from './writable';

/** One write: the value that the register held, and the value that was written. */
export interface RecordedWrite {
  readonly was: bigint;
  readonly set: bigint;
}

/** What one run has done to one register. */
export class RegisterHistory {
  readonly writes: RecordedWrite[] = [];
  /** The bits that this run's writes have changed. */
  changed = 0n;
  /** What each of those bits held before its first change. */
  private original = 0n;

  constructor(readonly register: WritableRegister) {}

  /** Whether recovery needs to know of a write. Multiplexing repeats the same writes, and repeats are not recorded. */
  needsRecording({ was, set }: RecordedWrite): boolean {
    if (this.register.isCount) return this.writes.length === 0;
    if (((was ^ set) & this.register.restorable) === 0n) return false;
    return !this.writes.some((change) => change.was === was && change.set === set);
  }

  add(change: RecordedWrite): void {
    const { isCount, restorable } = this.register;
    // Every bit of a count is taken as changed, since the count goes on changing after the write.
    const fresh = (isCount ? -1n : change.was ^ change.set) & restorable & ~this.changed;
    this.original |= change.was & fresh;
    this.changed |= fresh;
    this.writes.push(change);
  }

  /** Whether these bits hold what one of this run's writes put there. */
  showsOurs(value: bigint, mask: bigint): boolean {
    return this.writesChanging(mask).some(({ set }) => ((value ^ set) & mask & this.register.stored) === 0n);
  }

  /** `value`, with the bits under `mask` as they were before this run first changed one of them. */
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

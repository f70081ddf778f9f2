import type { Bus } from '../../pmu/bus/bus';
import { GuardedBus } from './guarded-bus';
import { type Change, type History, historyOf } from './history';
import { type Address, describeAddress, readAt, type Register, type WritableRegisters, writeAt } from './writable';

/** Tells `record` what a write will change, and makes the write only once that has returned. */
export class JournaledBus extends GuardedBus {
  readonly history: History = new Map();
  /** What each register was last seen to hold. The driver reads before it writes, so the journal adds no access. */
  private readonly seen = new Map<string, bigint>();
  /** A count read after it was put back may have lost its high bits, and would be put back for ever. */
  private readonly lastCounts = new Map<Register, bigint>();

  constructor(
    inner: Bus,
    writable: WritableRegisters,
    private readonly record: (register: Register, change: Change) => void,
  ) {
    super(inner, writable);
  }

  /** Whether every register that was written has been put back. */
  get isRestored(): boolean {
    return [...this.history.values()].every((past) => {
      const { register } = past;
      const value = this.lastCounts.get(register) ?? this.seen.get(describeAddress(register.at));
      return value !== undefined && past.undone(value) === value;
    });
  }

  /** Starts afresh, for when the registers have been put back behind this bus. */
  forget(): void {
    for (const each of [this.history, this.seen, this.lastCounts]) each.clear();
  }

  protected read(at: Address): bigint {
    const value = readAt(this.inner, at);
    this.seen.set(describeAddress(this.writable.known(at)?.at ?? at), value);
    return value;
  }

  protected write(at: Address, value: bigint, register: Register): void {
    if (register.restorable === 0n) return writeAt(this.inner, at, value);
    const key = describeAddress(register.at);
    const change = { was: this.seen.get(key) ?? this.read(at), set: value };
    const past = historyOf(this.history, register);
    if (past.isNews(change)) {
      this.record(register, change);
      past.add(change);
    }
    writeAt(this.inner, at, value);
    this.seen.set(key, value);
    if (register.isCount) this.lastCounts.set(register, value);
  }
}

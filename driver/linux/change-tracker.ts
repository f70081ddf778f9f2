import { present } from '../../base/collections';
import { readAt, writeAt } from '../../pmu/bus/access';
import type { Bus } from '../../pmu/bus/bus';
import { describeTarget, type Target } from '../../pmu/bus/target';
import { guardedBus } from './guarded-bus';
import { type RecordedWrite, type History, historyOf } from './history';
import type { WritableRegister, WritableRegisters } from './writable';

/** Keeps the history of the writes that pass through `bus`, so that they can be undone. */
export class ChangeTracker {
  readonly bus: Bus;
  readonly history: History = new Map();
  /** What each register was last seen to hold. The driver reads before it writes, so tracking adds no access. */
  private readonly seen = new Map<string, bigint>();
  /** The last value written to each count. A restored count may read back without its high bits, and so look changed. */
  private readonly lastCounts = new Map<WritableRegister, bigint>();

  /** @param record is told what a write will change. The write is made only after it has returned. */
  constructor(
    private readonly writable: WritableRegisters,
    private readonly record?: (register: WritableRegister, change: RecordedWrite) => void,
  ) {
    this.bus = guardedBus(writable, (request) =>
      request.kind === 'read' ? this.read(request) : (this.write(request, request.value), 0n),
    );
  }

  /** Whether every register that was written has been restored. */
  get isRestored(): boolean {
    return [...this.history.values()].every((history) => {
      const { register } = history;
      const value = this.lastCounts.get(register) ?? this.seen.get(describeTarget(register.at));
      return value !== undefined && history.undone(value) === value;
    });
  }

  /** Clears the history, for when the registers have been restored without going through `bus`. */
  forget(): void {
    for (const each of [this.history, this.seen, this.lastCounts]) each.clear();
  }

  private read(target: Target): bigint {
    const value = readAt(this.writable.bus, target);
    this.seen.set(this.writable.keyOf(target), value);
    return value;
  }

  private write(target: Target, value: bigint): void {
    const register = present(this.writable.find(target));
    if (register.restorable === 0n) return writeAt(this.writable.bus, target, value);
    const key = describeTarget(register.at);
    const change = { was: this.seen.get(key) ?? this.read(target), set: value };
    const history = historyOf(this.history, register);
    if (history.needsRecording(change)) {
      this.record?.(register, change);
      history.add(change);
    }
    writeAt(this.writable.bus, target, value);
    this.seen.set(key, value);
    if (register.isCount) this.lastCounts.set(register, value);
  }
}

import { cached, present } from '../base/collections';
import { withBits } from '../base/numbers';
import { guardedBus, type WritableRegisters } from '../driver/linux';
import { readAt } from '../pmu/bus/access';
import type { Bus } from '../pmu/bus/bus';
import type { Target, WriteTarget } from '../pmu/bus/target';
import { directEffect } from '../pmu/effects';
import { EventQueue, VirtualClock } from '../sim';
import type { WritePredictor } from './write-predictor';

/** A view of a machine that reads each register once, and keeps all writes in memory. Time passes only in `advance`. */
export class DryRun {
  readonly bus: Bus;
  /** Its ticks are nanoseconds. */
  private readonly queue = new EventQueue();
  private readonly values = new Map<string, bigint>();
  /** For each count that was written, the time at which it last changed. */
  private readonly changedNs = new Map<string, bigint>();

  constructor(
    private readonly writable: WritableRegisters,
    private readonly predictWrite: WritePredictor,
  ) {
    this.bus = guardedBus(
      writable,
      (request) => (request.kind === 'read' ? this.read(request) : (this.write(request, request.value), 0n)),
      new VirtualClock(this.queue, 1n),
    );
  }

  advance(ns: bigint): void {
    this.queue.advanceTo(this.queue.nowTick + ns);
  }

  /** A count goes up by 1 when time has passed. Otherwise the driver would take it for frozen or dead, and act on that. */
  private read(target: Target): bigint {
    const key = this.writable.keyOf(target);
    const value = cached(this.values, key, () => readAt(this.writable.bus, target));
    const changedNs = this.changedNs.get(key) ?? (this.isFreeRunning(target) ? 0n : this.queue.nowTick);
    if (changedNs === this.queue.nowTick) return value;
    this.changedNs.set(key, this.queue.nowTick);
    this.values.set(key, value + 1n);
    return value + 1n;
  }

  /** What is in memory space and cannot be written is a count that always runs. */
  private isFreeRunning(target: Target): boolean {
    return target.space === 'mmio' && !this.writable.find(target);
  }

  private write(target: WriteTarget, value: bigint): void {
    const { def, isCount, stored, shift } = present(this.writable.find(target));
    const effect = directEffect(def, value << shift);
    const status = def.clears ?? def.sets;
    const allowed = (stored & this.predictWrite(target)) | (status ? -1n : def.layout.clearedByOneMask);
    const at = status && target.space === 'msr' ? { ...target, address: status.address } : target;
    const mask = (effect.mask >> shift) & allowed;
    const key = this.writable.keyOf(at);
    this.values.set(key, withBits(this.read(at), effect.value >> shift, mask));
    if (isCount && shift === 0n) this.changedNs.set(key, this.queue.nowTick);
  }
}

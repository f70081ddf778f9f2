import { bitAt, lowBits } from '../../base/numbers';
import { coreControl, mergePairing } from '../../pmu/amd/core';
import { fastestRateOf } from '../../pmu/unit';
import type { CounterConfig, CounterSlot, CountRegister, ReadRegister } from '../boxes/box-driver';
import { CoreBox } from '../boxes/core-box';
import type { RegisterStep, RegisterWrite } from '../registers/steps';

const { event, enable } = coreControl.fields;
const MERGE = event.encode(mergePairing.mergeCode) | enable.mask;

/** Adds AMD's merge pairs, in which an odd counter extends the even one below it. */
export class AmdCoreBox extends CoreBox {
  /** An odd counter that selects Merge also takes the even counter below it, even if that one is disabled. */
  override taken(read: ReadRegister): number[] {
    const controls = this.slots.map((slot) => read(this.control(slot)));
    const isMerge = (control = 0n): boolean => (control & (event.mask | enable.mask)) === MERGE;
    return this.slots.filter(
      (slot) => enable.isSet(controls[slot] ?? 0n) || (slot % 2 === 0 && isMerge(controls[slot + 1])),
    );
  }

  override claim(slot: number): RegisterStep[] {
    const global = this.globals ? [this.acknowledge(bitAt(slot)), this.globalEnable(bitAt(slot))] : [];
    return [...super.claim(slot), ...global];
  }

  /** Loads a merge pair in the manual's order: the high 16 bits into the odd counter, then the rest. */
  override load(counter: CounterSlot, value: bigint): RegisterStep[] {
    const { width } = this.box.unit;
    const high =
      counter.partner === undefined ? [] : [{ ref: this.count(counter.partner), value: value >> BigInt(width) }];
    return [...high, ...super.load(counter, value & lowBits(width))];
  }

  /** Merge is enabled before the event that it extends, and `stop` disables it after that event. */
  override start(placement: CounterConfig, interrupt: boolean): RegisterStep[] {
    return [...this.partnerControl(placement, MERGE), ...super.start(placement, interrupt)];
  }

  override stop(placement: CounterConfig): RegisterWrite[] {
    return [...super.stop(placement), ...this.partnerControl(placement, 0n)];
  }

  override countRegister(placement: CounterSlot): CountRegister {
    if (placement.partner === undefined) return super.countRegister(placement);
    return {
      ref: this.count(placement.slot),
      width: mergePairing.width,
      fastestRate: fastestRateOf(this.box.unit, mergePairing.maxIncrement),
    };
  }

  private partnerControl({ partner }: CounterSlot, value: bigint): RegisterWrite[] {
    return partner === undefined ? [] : [{ ref: this.control(partner), value }];
  }
}

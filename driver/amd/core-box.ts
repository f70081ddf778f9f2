import {
  coreControl,
  debugControl,
  globalControl,
  globalStatus,
  globalStatusClear,
  mergePairing,
} from '../../pmu/amd/core';
import { bitAt, bitsAt, lowBits, smaller } from '../../base/numbers';
import { fastestRateOf } from '../../pmu/unit';
import {
  type CountRegister,
  type InterruptControl,
  type CounterConfig,
  type ReadRegister,
  type CounterSlot,
  slotsOf,
} from '../boxes/box-driver';
import { PlainBox } from '../boxes/plain-box';
import { type Acknowledgement, ALL_BITS, type RegisterWrite, type RegisterStep } from '../registers/steps';

const { event, enable } = coreControl.fields;
const { frozen } = globalStatus.layout.fields;
const MERGE = event.encode(mergePairing.mergeCode) | enable.mask;

const bitsOf = (counters: readonly CounterSlot[]): bigint => bitsAt(counters.flatMap(slotsOf));

/** One thread's core counters on AMD, with their global control and status, and merge pairs. */
export class AmdCoreBox extends PlainBox {
  get interrupts(): InterruptControl {
    return {
      periodFor: (placement, wanted) => smaller(wanted, lowBits(this.countRegister(placement).width - 1)),
      open: (_, idle) => [{ ...this.acknowledge(bitsAt(idle)), unsaved: true }],
      freezeSwitch: { ref: this.at(debugControl), mask: debugControl.layout.fields.freeze.mask, value: ALL_BITS },
      frozenIn: this.at(globalStatus),
      frozenWith: () => [this],
      pause: (placements) => [this.globalEnable(bitsOf(placements), 0n)],
      resume: (placements) => [this.globalEnable(bitsOf(placements))],
      acknowledge: (placements) => [this.acknowledge(bitsOf(placements) | frozen.mask)],
    };
  }

  /** An odd counter that selects Merge also takes the even counter below it, even if that one is disabled. */
  override taken(read: ReadRegister): number[] {
    const controls = this.slots.map((slot) => read(this.control(slot)));
    const isMerge = (control = 0n): boolean => (control & (event.mask | enable.mask)) === MERGE;
    return this.slots.filter(
      (slot) => enable.isSet(controls[slot] ?? 0n) || (slot % 2 === 0 && isMerge(controls[slot + 1])),
    );
  }

  unfreeze(hasOtherOwner: boolean): RegisterStep[] {
    return hasOtherOwner ? [] : [{ ...this.acknowledge(frozen.mask), unsaved: true }];
  }

  override claim(slot: number): RegisterStep[] {
    return [...super.claim(slot), this.acknowledge(bitAt(slot)), this.globalEnable(bitAt(slot))];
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

  override gates(counter: CounterSlot): RegisterWrite[] {
    return [this.globalEnable(bitsOf([counter])), { ref: this.at(globalStatus), mask: frozen.mask, value: 0n }];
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

  private globalEnable(mask: bigint, value = ALL_BITS): RegisterWrite {
    return { ref: this.at(globalControl), mask, value };
  }

  private acknowledge(bits: bigint): Acknowledgement {
    return { status: this.at(globalStatus), clear: this.at(globalStatusClear), bits };
  }
}

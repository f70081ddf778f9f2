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
import { type Gauge, type Interrupts, type Programmed, type Read, type Seat, slotsOf } from '../box-driver';
import { PlainBox } from '../plain-box';
import { type Acknowledgement, ALL_BITS, type Setting, type Step } from '../steps';

const { event, enable } = coreControl.fields;
const { frozen } = globalStatus.layout.fields;
const MERGE = event.encode(mergePairing.mergeCode) | enable.mask;

const bitsOf = (seats: readonly Seat[]): bigint => bitsAt(seats.flatMap(slotsOf));

/** One thread's core counters: the global registers above them, and merge pairs among them. */
export class AmdCoreBox extends PlainBox {
  get interrupts(): Interrupts {
    return {
      periodFor: (placement, wanted) => smaller(wanted, lowBits(this.gauge(placement).width - 1)),
      open: (_, idle) => [{ ...this.acknowledge(bitsAt(idle)), unsaved: true }],
      freezeSwitch: { place: this.at(debugControl), mask: debugControl.layout.fields.freeze.mask, value: ALL_BITS },
      frozenIn: this.at(globalStatus),
      frozenWith: () => [this],
      pause: (placements) => [this.globalEnable(bitsOf(placements), 0n)],
      resume: (placements) => [this.globalEnable(bitsOf(placements))],
      acknowledge: (placements) => [this.acknowledge(bitsOf(placements) | frozen.mask)],
    };
  }

  /** A Merge also spoils the even counter below it, whether or not that one is enabled. */
  override taken(read: Read): number[] {
    const controls = this.slots.map((slot) => read(this.control(slot)));
    const isMerge = (control = 0n): boolean => (control & (event.mask | enable.mask)) === MERGE;
    return this.slots.filter(
      (slot) => enable.isSet(controls[slot] ?? 0n) || (slot % 2 === 0 && isMerge(controls[slot + 1])),
    );
  }

  thaw(hasOtherOwner: boolean): Step[] {
    return hasOtherOwner ? [] : [{ ...this.acknowledge(frozen.mask), unsaved: true }];
  }

  override claim(slot: number): Step[] {
    return [...super.claim(slot), this.acknowledge(bitAt(slot)), this.globalEnable(bitAt(slot))];
  }

  /** The manual's order: the high 16 bits into the odd counter, then the rest. */
  override load(seat: Seat, value: bigint): Step[] {
    const { width } = this.box.unit;
    const high = seat.partner === undefined ? [] : [{ place: this.count(seat.partner), value: value >> BigInt(width) }];
    return [...high, ...super.load(seat, value & lowBits(width))];
  }

  /** The Merge goes in before its event, and comes out after it. */
  override start(placement: Programmed, interrupt: boolean): Step[] {
    return [...this.partnerControl(placement, MERGE), ...super.start(placement, interrupt)];
  }

  override stop(placement: Programmed): Setting[] {
    return [...super.stop(placement), ...this.partnerControl(placement, 0n)];
  }

  override gates(seat: Seat): Setting[] {
    return [this.globalEnable(bitsOf([seat])), { place: this.at(globalStatus), mask: frozen.mask, value: 0n }];
  }

  override gauge(placement: Seat): Gauge {
    if (placement.partner === undefined) return super.gauge(placement);
    return {
      place: this.count(placement.slot),
      width: mergePairing.width,
      fastestRate: fastestRateOf(this.box.unit, mergePairing.maxIncrement),
    };
  }

  private partnerControl({ partner }: Seat, value: bigint): Setting[] {
    return partner === undefined ? [] : [{ place: this.control(partner), value }];
  }

  private globalEnable(mask: bigint, value = ALL_BITS): Setting {
    return { place: this.at(globalControl), mask, value };
  }

  private acknowledge(bits: bigint): Acknowledgement {
    return { status: this.at(globalStatus), clear: this.at(globalStatusClear), bits };
  }
}

import {
  coreControl,
  debugControl,
  globalControl,
  globalStatus,
  globalStatusClear,
  mergePairing,
} from '../../pmu/amd/core';
import { bitsAt, lowBits } from '../../pmu/base/numbers';
import { fastestRateOf } from '../../pmu/unit';
import { apicCounterEntry } from '../../pmu/x86';
import { type Gauge, type Interrupts, type Placement, slotsOf } from '../box-driver';
import { PlainBox } from '../plain-box';
import type { Place, Setting, Step } from '../steps';

const { event, enable } = coreControl.fields;
const { frozen } = globalStatus.layout.fields;
const MERGE = event.encode(mergePairing.mergeCode) | enable.mask;

/** One thread's core counters: the global registers above them, and merge pairs among them. */
export class AmdCoreBox extends PlainBox {
  readonly interrupts: Interrupts = {
    longestPeriod: (placement) => lowBits(this.gauge(placement).width - 1),
    open: (freeze) => [
      { place: this.at(apicCounterEntry), mask: apicCounterEntry.layout.fields.masked.mask, value: 0n },
      ...(freeze ? [{ place: this.at(debugControl), mask: debugControl.layout.fields.freeze.mask, value: -1n }] : []),
    ],
    pause: (placements) => [this.globalEnable(placements.flatMap(slotsOf), false)],
    acknowledge: (placements) => [this.acknowledge(placements.flatMap(slotsOf))],
    resume: (placements) => [this.globalEnable(placements.flatMap(slotsOf), true)],
  };

  /** A Merge also spoils the even counter below it, whether or not that one is enabled. */
  override taken(read: (place: Place) => bigint): number[] {
    const controls = this.slots.map((slot) => read(this.control(slot)));
    const isMerge = (control = 0n): boolean => (control & (event.mask | enable.mask)) === MERGE;
    return this.slots.filter(
      (slot) => enable.isSet(controls[slot] ?? 0n) || (slot % 2 === 0 && isMerge(controls[slot + 1])),
    );
  }

  override claim(slot: number): Step[] {
    return [...super.claim(slot), this.acknowledge([slot]), this.globalEnable([slot], true)];
  }

  /** The manual's order: the high 16 bits into the odd counter, then the rest. */
  override load(placement: Placement, value: bigint): Step[] {
    const { width } = this.box.unit;
    const high =
      placement.partner === undefined ? [] : [{ place: this.count(placement.partner), value: value >> BigInt(width) }];
    return [...high, ...super.load(placement, value & lowBits(width))];
  }

  /** The Merge goes in before its event, and comes out after it. */
  override controls(placement: Placement, interrupt: boolean): Setting[] {
    return [...this.partnerControl(placement, MERGE), ...super.controls(placement, interrupt)];
  }

  override stop(placement: Placement): Step[] {
    return [...super.stop(placement), ...this.partnerControl(placement, 0n)];
  }

  override gates(placement: Placement): Setting[] {
    return [
      this.globalEnable(slotsOf(placement), true),
      { place: this.at(globalStatus), mask: frozen.mask, value: 0n },
    ];
  }

  override gauge(placement: Placement): Gauge {
    if (placement.partner === undefined) return super.gauge(placement);
    return {
      place: this.count(placement.slot),
      width: mergePairing.width,
      fastestRate: fastestRateOf(this.box.unit, mergePairing.maxIncrement),
    };
  }

  private partnerControl({ partner }: Placement, value: bigint): Setting[] {
    return partner === undefined ? [] : [{ place: this.control(partner), value }];
  }

  private globalEnable(slots: readonly number[], on: boolean): Setting {
    return { place: this.at(globalControl), mask: bitsAt(slots), value: on ? -1n : 0n };
  }

  private acknowledge(slots: readonly number[]): Step {
    return { status: this.at(globalStatus), clear: this.at(globalStatusClear), bits: bitsAt(slots) | frozen.mask };
  }
}

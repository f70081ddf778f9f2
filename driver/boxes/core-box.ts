import { present } from '../../base/collections';
import { bitsAt, lowBits, smaller } from '../../base/numbers';
import type { CounterDefs, RegisterDef } from '../../pmu/register-def';
import type { Box } from '../../pmu/unit';
import { type Acknowledgement, ALL_BITS, type RegisterStep, type RegisterWrite } from '../registers/steps';
import { type CounterSlot, type InterruptControl, slotsOf } from './box-driver';
import { PlainBox } from './plain-box';

type CoreGlobals = Record<'globalControl' | 'globalStatus' | 'statusReset', RegisterDef> & {
  debugControl?: RegisterDef;
};

/**
 * One thread's core counters, on either vendor. A slot's number is also its bit in the global control and status, which
 * AMD's parts lack before Zen 4.
 */
export class CoreBox extends PlainBox {
  /** The status bit that a freeze on PMI sets. It is 0 on older Intel parts, which clear the global control instead. */
  protected readonly frozenBit: bigint;

  constructor(
    box: Box,
    protected readonly globals: CoreGlobals | undefined,
    general: readonly CounterDefs[],
    fixed?: readonly CounterDefs[],
  ) {
    super(box, general, fixed);
    this.frozenBit = globals?.globalStatus.layout.fields.frozen?.mask ?? 0n;
  }

  get interrupts(): InterruptControl {
    const periodFor: InterruptControl['periodFor'] = (placement, wanted) =>
      smaller(wanted, lowBits(this.countRegister(placement).width - 1));
    if (!this.globals) {
      return {
        periodFor,
        open: () => [],
        frozenWith: () => [this],
        // Only the event's own enable changes. A merge pair must stay merged, or its count would lose its top bits.
        pause: (placements) => placements.flatMap((each) => super.stop(each)),
        resume: (placements) => placements.flatMap((each) => super.start(each, true)),
        overflowFlag: () => undefined,
        acknowledge: () => [],
      };
    }
    const { debugControl, globalControl, globalStatus } = this.globals;
    const freeze = debugControl?.layout.fields.freeze;
    return {
      periodFor,
      open: (_, idle) => [{ unsaved: true, ...this.acknowledge(bitsAt(idle)) }],
      freezeSwitch: freeze && { ref: this.at(debugControl), mask: freeze.mask, value: ALL_BITS },
      frozenIn: this.at(this.frozenBit === 0n ? globalControl : globalStatus),
      frozenWith: () => [this],
      pause: (placements) => [this.globalEnable(this.bitsOf(placements), 0n)],
      resume: (placements) => [this.globalEnable(this.bitsOf(placements))],
      overflowFlag: (slot) => this.acknowledge(bitsAt([slot])),
      acknowledge: (placements) => [this.acknowledge(this.bitsOf(placements) | this.frozenBit)],
      wipedByFreeze: this.frozenBit === 0n && freeze ? this.at(globalControl) : undefined,
    };
  }

  unfreeze(hasOtherOwner: boolean): RegisterStep[] {
    return hasOtherOwner || !this.globals ? [] : [{ unsaved: true, ...this.acknowledge(this.frozenBit) }];
  }

  override gates(counter: CounterSlot): RegisterWrite[] {
    if (!this.globals) return [];
    const unfrozen = { ref: this.at(this.globals.globalStatus), mask: this.frozenBit, value: 0n };
    return [this.globalEnable(this.bitsOf([counter])), ...(this.frozenBit === 0n ? [] : [unfrozen])];
  }

  protected bitsOf(counters: readonly CounterSlot[]): bigint {
    return counters.reduce((bits, counter) => bits | bitsAt(slotsOf(counter)), 0n);
  }

  protected globalEnable(mask: bigint, value = ALL_BITS): RegisterWrite {
    return { ref: this.at(present(this.globals).globalControl), mask, value };
  }

  protected acknowledge(bits: bigint): Acknowledgement {
    const { globalStatus, statusReset } = present(this.globals);
    return { status: this.at(globalStatus), clear: this.at(statusReset), bits };
  }
}

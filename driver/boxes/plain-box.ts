import { present } from '../../base/collections';
import type { CounterDefs, RegisterDef } from '../../pmu/register-def';
import { type Box, enableMask, fastestRateOf } from '../../pmu/unit';
import { msrRef, type RegisterRef, type RegisterStep, type RegisterWrite } from '../registers/steps';
import { FIRST_FIXED_SLOT } from './box-driver';
import type { BoxDriver, CounterConfig, CounterSlot, CountRegister, ReadRegister } from './box-driver';

/** A box whose counters each have a control register with an enable bit. Subclasses add the registers they share. */
export class PlainBox implements BoxDriver {
  readonly generalCounters: number;
  readonly slots: readonly number[];
  private readonly refs = new Map<RegisterDef, RegisterRef>();

  constructor(
    readonly box: Box,
    private readonly defs: readonly CounterDefs[],
    private readonly fixedDefs: readonly CounterDefs[] = [],
  ) {
    this.generalCounters = defs.length;
    this.slots = [...defs.keys(), ...fixedDefs.map((_, index) => FIRST_FIXED_SLOT + index)];
  }

  taken(read: ReadRegister): number[] {
    return this.slots.filter((slot) => this.enableOf(slot) & read(this.control(slot)));
  }

  /** The control register is cleared first, because its value can change what the count register reads as. */
  claim(slot: number): RegisterStep[] {
    return [{ ref: this.control(slot), value: 0n, ifDifferent: true }];
  }

  load({ slot }: CounterSlot, value: bigint): RegisterStep[] {
    return [{ ref: this.count(slot), value }];
  }

  start(placement: CounterConfig, interrupt: boolean): RegisterStep[] {
    const interruptBit = interrupt ? present(this.box.unit.control.fields.int).mask : 0n;
    return [{ ref: this.control(placement.slot), value: this.controlValue(placement) | interruptBit, enables: true }];
  }

  stop(placement: CounterConfig): RegisterWrite[] {
    return [
      { ref: this.control(placement.slot), value: this.controlValue(placement) & ~this.enableOf(placement.slot) },
    ];
  }

  gates(_counter: CounterSlot): RegisterWrite[] {
    return [];
  }

  countRegister({ slot }: CounterSlot): CountRegister {
    const { unit } = this.box;
    const saturatedBit = this.registersOf(slot).count.layout.fields.overflow?.mask;
    return {
      ref: this.count(slot),
      width: unit.width,
      fastestRate: fastestRateOf(unit),
      saturatedBit,
      mustNotOverflow: unit.overflow === 'saturate',
    };
  }

  /** A fixed counter's control register has no event select. */
  private controlValue({ slot, control }: CounterConfig): bigint {
    return slot < FIRST_FIXED_SLOT ? control : this.enableOf(slot);
  }

  private registersOf(slot: number): CounterDefs {
    return present(slot < FIRST_FIXED_SLOT ? this.defs[slot] : this.fixedDefs[slot - FIRST_FIXED_SLOT]);
  }

  protected get enableBit(): bigint {
    return enableMask(this.box.unit);
  }

  /** A fixed counter has an enable bit even where the general counters have none. */
  private enableOf(slot: number): bigint {
    return this.registersOf(slot).control.layout.fields.enable?.mask ?? this.enableBit;
  }

  protected at(register: RegisterDef): RegisterRef {
    let ref = this.refs.get(register);
    if (!ref) this.refs.set(register, (ref = this.locate(register)));
    return ref;
  }

  protected locate(register: RegisterDef): RegisterRef {
    return boxMsrRef(this.box, register);
  }

  protected control(slot: number): RegisterRef {
    return this.at(this.registersOf(slot).control);
  }

  protected count(slot: number): RegisterRef {
    return this.at(this.registersOf(slot).count);
  }
}

/** Refers to one of a box's MSRs. If the box's CPUs share the MSR, any of them can reach it. */
export const boxMsrRef = ({ home, cpus }: Box, register: RegisterDef): RegisterRef =>
  msrRef(home, register, register.scope === 'thread' ? undefined : cpus);

import { present } from '../base/collections';
import type { CounterDefs, RegisterDef } from '../pmu/register-def';
import { type Box, fastestRateOf } from '../pmu/unit';
import { type BoxDriver, FIRST_FIXED_SLOT, type Gauge, type Programmed, type Read, type Seat } from './box-driver';
import { type Place, placeOf, type Setting, type Step } from './steps';

/** A box whose counters each have a control with an enable bit, and nothing above that. */
export class PlainBox implements BoxDriver {
  readonly generalCounters: number;
  readonly slots: readonly number[];
  private readonly places = new Map<RegisterDef, Place>();

  constructor(
    readonly box: Box,
    private readonly defs: readonly CounterDefs[],
    private readonly fixedDefs?: CounterDefs,
  ) {
    this.generalCounters = defs.length;
    this.slots = [...defs.keys(), ...(fixedDefs ? [FIRST_FIXED_SLOT] : [])];
  }

  taken(read: Read): number[] {
    return this.slots.filter((slot) => this.enableBit & read(this.control(slot)));
  }

  /** The control is cleared first, since what it holds can decide what the count reads as. */
  claim(slot: number): Step[] {
    return [{ place: this.control(slot), value: 0n, ifDifferent: true }];
  }

  load({ slot }: Seat, value: bigint): Step[] {
    return [{ place: this.count(slot), value }];
  }

  start(placement: Programmed, interrupt: boolean): Step[] {
    const interruptBit = interrupt ? present(this.box.unit.control.fields.int).mask : 0n;
    return [{ place: this.control(placement.slot), value: this.controlValue(placement) | interruptBit, enables: true }];
  }

  stop(placement: Programmed): Setting[] {
    return [{ place: this.control(placement.slot), value: this.controlValue(placement) & ~this.enableBit }];
  }

  gates(_seat: Seat): Setting[] {
    return [];
  }

  gauge({ slot }: Seat): Gauge {
    const { unit } = this.box;
    const saturatedBit = this.registersOf(slot).count.layout.fields.overflow?.mask;
    return {
      place: this.count(slot),
      width: unit.width,
      fastestRate: fastestRateOf(unit),
      saturatedBit,
      mustNotOverflow: unit.overflow === 'saturate',
    };
  }

  /** A fixed counter's control has no event in it. */
  private controlValue({ slot, control }: Programmed): bigint {
    return slot < FIRST_FIXED_SLOT ? control : this.enableBit;
  }

  private registersOf(slot: number): CounterDefs {
    return present(slot < FIRST_FIXED_SLOT ? this.defs[slot] : this.fixedDefs);
  }

  protected get enableBit(): bigint {
    return present(this.box.unit.control.fields.enable).mask;
  }

  protected at(register: RegisterDef): Place {
    let place = this.places.get(register);
    if (!place) this.places.set(register, (place = this.locate(register)));
    return place;
  }

  protected locate(register: RegisterDef): Place {
    return placeIn(this.box, register);
  }

  protected control(slot: number): Place {
    return this.at(this.registersOf(slot).control);
  }

  protected count(slot: number): Place {
    return this.at(this.registersOf(slot).count);
  }
}

/** An MSR that the box's CPUs share can be reached through any of them. */
export const placeIn = ({ home, cpus }: Box, register: RegisterDef): Place =>
  placeOf(home, register, register.scope === 'thread' ? undefined : cpus);

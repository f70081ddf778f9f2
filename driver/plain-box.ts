import { present } from '../pmu/base/collections';
import type { CounterSites, Site } from '../pmu/site';
import { type Box, fastestRateOf } from '../pmu/unit';
import { type BoxDriver, FIRST_FIXED_SLOT, type Gauge, type Placement } from './box-driver';
import { type Place, placeOf, type Setting, type Step } from './steps';

/** A box whose counters each have a control with an enable bit, and nothing above that. */
export class PlainBox implements BoxDriver {
  readonly generalCounters: number;
  readonly slots: readonly number[];

  constructor(
    readonly box: Box,
    private readonly sites: readonly CounterSites[],
    private readonly fixedSites?: CounterSites,
  ) {
    this.generalCounters = sites.length;
    this.slots = [...sites.keys(), ...(fixedSites ? [FIRST_FIXED_SLOT] : [])];
  }

  taken(read: (place: Place) => bigint): number[] {
    return this.slots.filter((slot) => this.enableBit & read(this.control(slot)));
  }

  /** The control is cleared first, since what it holds can decide what the count reads as. */
  claim(slot: number): Step[] {
    return [{ place: this.control(slot), value: 0n }];
  }

  load({ slot }: Placement, value: bigint): Step[] {
    return [{ place: this.count(slot), value }];
  }

  start(placement: Placement, interrupt: boolean): Step[] {
    return this.controls(placement, interrupt);
  }

  stop(placement: Placement): Step[] {
    return [{ place: this.control(placement.slot), value: this.controlValue(placement) & ~this.enableBit }];
  }

  controls(placement: Placement, interrupt: boolean): Setting[] {
    const interruptBit = interrupt ? present(this.box.unit.control.fields.int).mask : 0n;
    return [{ place: this.control(placement.slot), value: this.controlValue(placement) | interruptBit }];
  }

  gates(_placement: Placement): Setting[] {
    return [];
  }

  gauge({ slot }: Placement): Gauge {
    const { unit } = this.box;
    const saturatedBit = this.sitesOf(slot).count.layout.fields.overflow?.mask;
    return {
      place: this.count(slot),
      width: unit.width,
      fastestRate: fastestRateOf(unit),
      saturatedBit,
      mustNotOverflow: unit.overflow === 'saturate',
    };
  }

  /** A fixed counter's control has no event in it. */
  private controlValue({ slot, control }: Placement): bigint {
    return slot < FIRST_FIXED_SLOT ? control : this.enableBit;
  }

  private sitesOf(slot: number): CounterSites {
    return present(slot < FIRST_FIXED_SLOT ? this.sites[slot] : this.fixedSites);
  }

  protected get enableBit(): bigint {
    return present(this.box.unit.control.fields.enable).mask;
  }

  protected at(site: Site): Place {
    return placeOf(this.box.home, site);
  }

  protected control(slot: number): Place {
    return this.at(this.sitesOf(slot).control);
  }

  protected count(slot: number): Place {
    return this.at(this.sitesOf(slot).count);
  }
}

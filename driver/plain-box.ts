import { present } from '../pmu/base/collections';
import type { CounterSites, Site } from '../pmu/site';
import { type Box, FASTEST_CLOCK_HZ } from '../pmu/unit';
import type { BoxDriver, Gauge, Placement } from './box-driver';
import { type Place, placeOf, type Setting, type Step } from './steps';

/** A box whose counters each have a control with an enable bit, and nothing above that. */
export class PlainBox implements BoxDriver {
  readonly generalCounters: number;
  readonly slots: readonly number[];

  constructor(
    readonly box: Box,
    private readonly sites: readonly CounterSites[],
  ) {
    this.generalCounters = sites.length;
    this.slots = [...sites.keys()];
  }

  taken(read: (place: Place) => bigint): number[] {
    return [...this.sites.keys()].filter((slot) => this.enableBit & read(this.control(slot)));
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

  stop({ slot, event }: Placement): Step[] {
    return [{ place: this.control(slot), value: event.control & ~this.enableBit }];
  }

  controls({ slot, event }: Placement, interrupt: boolean): Setting[] {
    const interruptBit = interrupt ? present(this.box.unit.control.fields.int).mask : 0n;
    return [{ place: this.control(slot), value: event.control | interruptBit }];
  }

  gates(_placement: Placement): Setting[] {
    return [];
  }

  gauge({ slot }: Placement): Gauge {
    const { width, maxIncrement } = this.box.unit;
    const saturatedBit = present(this.sites[slot]).count.layout.fields.overflow?.mask;
    return { place: this.count(slot), width, fastestRate: BigInt(maxIncrement) * FASTEST_CLOCK_HZ, saturatedBit };
  }

  protected get enableBit(): bigint {
    return present(this.box.unit.control.fields.enable).mask;
  }

  protected at(site: Site): Place {
    return placeOf(this.box.home, site);
  }

  protected control(slot: number): Place {
    return this.at(present(this.sites[slot]).control);
  }

  protected count(slot: number): Place {
    return this.at(present(this.sites[slot]).count);
  }
}

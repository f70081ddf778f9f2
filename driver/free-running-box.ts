import { present } from '../base/collections';
import { type Box, fastestRateOf } from '../pmu/unit';
import { type BoxDriver, FIRST_FIXED_SLOT, type Gauge, type Seat } from './box-driver';
import type { Place, Setting, Step } from './steps';

export interface FreeRunningCounter {
  /** The event, as the unit's list of fixed counters has it. */
  readonly config: bigint;
  readonly place: Place;
  /** A switch that must be on for it to count. */
  readonly gate?: Setting;
}

/** Counters that are only read. They are never written, since the kernel and other tools rely on them. */
export class FreeRunningBox implements BoxDriver {
  readonly generalCounters = 0;
  readonly freeRunning = true;
  readonly slots: readonly number[];
  private readonly bySlot: ReadonlyMap<number, FreeRunningCounter>;

  constructor(
    readonly box: Box,
    counters: readonly FreeRunningCounter[],
  ) {
    const indexOf = (config: bigint): number => present(box.unit.fixed).findIndex((fixed) => fixed.config === config);
    this.bySlot = new Map(counters.map((counter) => [FIRST_FIXED_SLOT + indexOf(counter.config), counter]));
    this.slots = [...this.bySlot.keys()];
  }

  readonly taken = (): number[] => [];
  readonly load = (): Step[] => [];
  readonly start = (): Step[] => [];
  readonly stop = (): Setting[] => [];

  claim(slot: number): Setting[] {
    const { gate } = present(this.bySlot.get(slot));
    return gate ? [gate] : [];
  }

  gates({ slot }: Seat): Setting[] {
    return this.claim(slot);
  }

  gauge({ slot }: Seat): Gauge {
    const { unit } = this.box;
    return { place: present(this.bySlot.get(slot)).place, width: unit.width, fastestRate: fastestRateOf(unit) };
  }
}

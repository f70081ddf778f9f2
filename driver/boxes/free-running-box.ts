import { present } from '../../base/collections';
import type { EventSpec } from '../../events/event-spec';
import { type Box, fastestRateOf } from '../../pmu/unit';
import type { RegisterRef, RegisterStep, RegisterWrite } from '../registers/steps';
import {
  type BoxDriver,
  type CounterSlot,
  type CountRegister,
  FIRST_FIXED_SLOT,
  type LivenessTest,
} from './box-driver';

export interface FreeRunningCounter {
  /** The counter's event code in the unit's list of fixed counters. */
  readonly config: bigint;
  readonly ref: RegisterRef;
  /** An enable bit that the counter needs. */
  readonly gate?: RegisterWrite;
  readonly liveness?: LivenessTest;
}

/** Counters that the driver only reads. It never writes them, because the kernel and other tools rely on them. */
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
  readonly load = (): RegisterStep[] => [];
  readonly start = (): RegisterStep[] => [];
  readonly stop = (): RegisterWrite[] => [];

  whyUnsupported({ unit, control }: Pick<EventSpec, 'unit' | 'control'>): string | undefined {
    const index = present(unit.fixed).findIndex(({ config }) => config === control);
    return index < 0 || this.bySlot.has(FIRST_FIXED_SLOT + index) ? undefined : 'CPUID shows no such counter';
  }

  claim(slot: number): RegisterWrite[] {
    const { gate } = present(this.bySlot.get(slot));
    return gate ? [gate] : [];
  }

  gates({ slot }: CounterSlot): RegisterWrite[] {
    return this.claim(slot);
  }

  countRegister({ slot }: CounterSlot): CountRegister {
    const { unit } = this.box;
    const { ref, liveness } = present(this.bySlot.get(slot));
    return { ref, width: unit.width, fastestRate: fastestRateOf(unit), liveness };
  }
}

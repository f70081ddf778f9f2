import type { EventSpec, Programming } from '../events/event-spec';
import type { FilterNeed } from '../pmu/filter';
import type { Part } from '../pmu/part';
import type { Cpu } from '../pmu/topology';
import type { Box, UnitType } from '../pmu/unit';
import type { Place, Setting, Step } from './steps';

/** A slot is a counter's number in its box. Fixed counters are numbered from here, as in Intel's global registers. */
export const FIRST_FIXED_SLOT = 32;

/** An event on a counter. */
export interface Placement extends Programming {
  readonly event: EventSpec;
  readonly key: string;
  readonly slot: number;
  /** The second counter of a pair. */
  readonly partner?: number;
}

export const slotsOf = ({ slot, partner }: Placement): number[] => (partner === undefined ? [slot] : [slot, partner]);

/** Where a count is read, and how it runs out. */
export interface Gauge {
  readonly place: Place;
  readonly width: number;
  /** The most that it gains in a second. */
  readonly fastestRate: bigint;
  /** The bit that shows a saturated count, on a counter that does not wrap. */
  readonly saturatedBit?: bigint;
  /** Whether it must never reach its top, and so is zeroed when it is half full. */
  readonly mustNotOverflow?: boolean;
}

/** Bits of a shared filter that another owner's counter depends on. */
export interface HeldFilter extends Omit<FilterNeed, 'value'> {
  readonly place: Place;
}

/** What a box that can interrupt adds. */
export interface Interrupts {
  /** The most events that one preload can leave until the overflow. */
  longestPeriod(placement: Placement): bigint;
  /** Why this event's overflows must not be used, if so. */
  flawIn?(placement: Placement): string | undefined;
  /** Lets interrupts through, and has the hardware freeze the counters on each if asked. */
  open(freeze: boolean): Step[];
  pause(placements: readonly Placement[]): Step[];
  /** Clears the box's own record of the overflows. */
  acknowledge(placements: readonly Placement[]): Step[];
  /** Lifts any freeze, and lets the next interrupt through. */
  resume(placements: readonly Placement[]): Step[];
  /** Lifts a freeze that no saved register shows, once the counters have stopped for good. */
  close?(): Step[];
  /** A register that a freeze wipes, other owners' bits and all. */
  readonly wipedByFreeze?: Place;
}

/** How one box is programmed. Apart from `taken`, which only reads, these return steps and make no access. */
export interface BoxDriver {
  readonly box: Box;
  readonly generalCounters: number;
  /** Every counter, general or fixed. */
  readonly slots: readonly number[];
  /** Whether its counters only need reading, so that any number of measurements can use one. */
  readonly freeRunning?: boolean;
  /** The counters that someone else is using. */
  taken(read: (place: Place) => bigint): number[];
  /** The shared filters that the counters of others depend on. `read` hides our own settings. */
  heldFilters?(read: (place: Place) => bigint): HeldFilter[];
  /** Boxes with the same value share filter registers, and so must follow one schedule. */
  readonly filterDomain?: number;
  /** Makes the box ready, once, leaving alone the filters that others hold. */
  open?(held: readonly FilterNeed[]): Step[];
  /** Makes a counter ready, once, before its first use. */
  claim(slot: number): Step[];
  /** Sets a counter's value. */
  load(placement: Placement, value: bigint): Step[];
  start(placement: Placement, interrupt: boolean): Step[];
  stop(placement: Placement): Step[];
  /** The counter's own controls while it runs. If one differs, another owner has taken the counter. */
  controls(placement: Placement, interrupt: boolean): Setting[];
  /** Shared switches that must stay as they are for it to count. */
  gates(placement: Placement): Setting[];
  gauge(placement: Placement): Gauge;
  readonly interrupts?: Interrupts;
}

/** A machine, as CPUID describes it. */
export interface Discovery {
  readonly part: Part;
  readonly cpus: readonly Cpu[];
  boxes(unit: UnitType): readonly BoxDriver[];
}

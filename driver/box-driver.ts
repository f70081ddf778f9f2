import type { EventSpec, Programming } from '../events/event-spec';
import type { FilterNeed } from '../pmu/filter';
import type { Box } from '../pmu/unit';
import type { Obstacle } from './obstacle';
import type { Acknowledgement, Place, Setting, Step } from './steps';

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

/** The registers that a placement takes up. */
export type Seat = Pick<Placement, 'slot' | 'partner' | 'needs'>;

/** What a counter is set to, whatever for. */
export type Programmed = Seat & Pick<Placement, 'control'>;

export const slotsOf = ({ slot, partner }: Seat): number[] => (partner === undefined ? [slot] : [slot, partner]);

export type Read = (place: Place) => bigint;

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
  /** The number of events that one preload can leave until the overflow, as near as may be to the one wanted. */
  periodFor(placement: Placement, wanted: bigint): bigint;
  /** Why this event's overflows must not be used, if so. */
  flawIn?(placement: Placement): string | undefined;
  /** Clears stale status, that of idle counters too, and sends interrupts to the box's first CPU. */
  open(placements: readonly Placement[], idle: readonly number[]): Step[];
  /** Has the hardware freeze counters at each interrupt. It is absent where that is no choice. */
  readonly freezeSwitch?: Setting;
  /** The boxes that such a freeze stops. */
  frozenWith(): readonly BoxDriver[];
  /** The register that shows such a freeze. */
  readonly frozenIn: Place;
  /** Stops the counters, and starts them again. */
  pause(placements: readonly Placement[]): Step[];
  resume(placements: readonly Placement[]): Step[];
  /** Clears the record of the overflows. */
  acknowledge(placements: readonly Placement[]): Acknowledgement[];
  /** A register that a freeze wipes, other owners' bits and all. It has a bit for each slot. */
  readonly wipedByFreeze?: Place;
}

/** A freeze of many boxes that no register shows. Only a counter that should be moving does. */
export interface HiddenFreeze {
  /** The bit that lifts it, which reads as 0. */
  readonly thaw: Setting;
  /** Counters under it that can count a clock, best first. */
  clocks(): Iterable<readonly [BoxDriver, Programmed]>;
}

/** One bit without which none of several boxes counts. */
export interface SharedEnable {
  readonly setting: Setting;
  boxes(): readonly BoxDriver[];
}

/** How one box is programmed. Apart from those that are given a `read`, these return steps and make no access. */
export interface BoxDriver {
  readonly box: Box;
  readonly generalCounters: number;
  /** Every counter, general or fixed. */
  readonly slots: readonly number[];
  /** Why it cannot be used, although it exists. */
  readonly obstacle?: Obstacle;
  /** Whether its counters only need reading, so that any number of measurements can use one. */
  readonly freeRunning?: boolean;
  /** The counters that someone is using. */
  taken(read: Read): number[];
  /** The shared filters that the counters of others depend on. `read` hides our own settings. */
  heldFilters?(read: Read): HeldFilter[];
  /** Boxes with the same value share filter registers, and so must follow one schedule. */
  readonly filterDomain?: number;
  /** What the part's errata forbid. */
  readonly errata?: Errata;
  /** Makes the box ready, once, leaving alone the filters that others hold. */
  open?(held: readonly FilterNeed[]): Step[];
  /** Lifts the freezes and sets the switches that the box's counters share. A freeze is left to a live owner. */
  thaw?(hasOtherOwner: boolean): Step[];
  readonly hiddenFreeze?: HiddenFreeze;
  readonly sharedEnable?: SharedEnable;
  /** Makes a counter ready before its first use. The first step clears its control, if it has one. */
  claim(slot: number): Step[];
  /** Sets a counter's value. */
  load(seat: Seat, value: bigint): Step[];
  start(placement: Programmed, interrupt: boolean): Step[];
  stop(placement: Programmed): Setting[];
  /** Shared switches that must stay as they are for it to count. */
  gates(seat: Seat): Setting[];
  gauge(seat: Seat): Gauge;
  readonly interrupts?: Interrupts;
}

export interface Errata {
  /** For each event, the counters that would miscount it or let it spoil another's. `read` hides our own settings. */
  unfitSlots(read: Read): (event: EventSpec) => readonly number[];
  /** Where some events leak into the sibling's counter of the same number: a value that the two boxes share. */
  readonly leakDomain?: number;
  leaks(event: EventSpec): boolean;
  /** Siblings give such an event a pair of counters. Each uses one of them, and leaves the other idle. */
  ownSeat(placement: Placement): Placement;
}

import type { EventSpec, Programming } from '../../events/event-spec';
import type { FilterNeed } from '../../pmu/filter';
import type { Box } from '../../pmu/unit';
import type { NotCountedReason } from '../registers/failures';
import type { Acknowledgement, RegisterRef, RegisterWrite, RegisterStep } from '../registers/steps';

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
export type CounterSlot = Pick<Placement, 'slot' | 'partner' | 'needs'>;

/** What a counter is set to, whatever for. */
export type CounterConfig = CounterSlot & Pick<Placement, 'control'>;

export const slotsOf = ({ slot, partner }: CounterSlot): number[] => (partner === undefined ? [slot] : [slot, partner]);

export type ReadRegister = (ref: RegisterRef) => bigint;

/** Where a count is read, and how it runs out. */
export interface CountRegister {
  readonly ref: RegisterRef;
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
  readonly ref: RegisterRef;
}

/** What a box that can interrupt adds. */
export interface InterruptControl {
  /** The number of events that one preload can leave until the overflow, as near as may be to the one wanted. */
  periodFor(placement: Placement, wanted: bigint): bigint;
  /** Why this event's overflows must not be used, if so. */
  unsupportedReason?(placement: Placement): string | undefined;
  /** Clears stale status, that of idle counters too, and sends interrupts to the box's first CPU. */
  open(placements: readonly Placement[], idle: readonly number[]): RegisterStep[];
  /** Has the hardware freeze counters at each interrupt. It is absent where that is no choice. */
  readonly freezeSwitch?: RegisterWrite;
  /** The boxes that such a freeze stops. */
  frozenWith(): readonly BoxDriver[];
  /** The register that shows such a freeze. */
  readonly frozenIn: RegisterRef;
  /** Stops the counters, and starts them again. */
  pause(placements: readonly Placement[]): RegisterStep[];
  resume(placements: readonly Placement[]): RegisterStep[];
  /** Clears the record of the overflows. */
  acknowledge(placements: readonly Placement[]): Acknowledgement[];
  /** A register that a freeze wipes, other owners' bits and all. It has a bit for each slot. */
  readonly wipedByFreeze?: RegisterRef;
}

/** A freeze of many boxes that no register shows. Only a counter that should be moving does. */
export interface HiddenFreeze {
  /** The bit that lifts it, which reads as 0. */
  readonly unfreeze: RegisterWrite;
  /** Counters under it that can count a clock, best first. */
  clocks(): Iterable<readonly [BoxDriver, CounterConfig]>;
}

/** One bit without which none of several boxes counts. */
export interface SharedEnable {
  readonly enable: RegisterWrite;
  boxes(): readonly BoxDriver[];
}

/** How one box is programmed. Apart from those that are given a `read`, these return steps and make no access. */
export interface BoxDriver {
  readonly box: Box;
  readonly generalCounters: number;
  /** Every counter, general or fixed. */
  readonly slots: readonly number[];
  /** Why it cannot be used, although it exists. */
  readonly unusable?: NotCountedReason;
  /** Whether its counters only need reading, so that any number of measurements can use one. */
  readonly freeRunning?: boolean;
  /** The counters that someone is using. */
  taken(read: ReadRegister): number[];
  /** The shared filters that the counters of others depend on. `read` hides our own settings. */
  heldFilters?(read: ReadRegister): HeldFilter[];
  /** Boxes with the same value share filter registers, and so must follow one schedule. */
  readonly filterDomain?: number;
  /** What the part's errata forbid. */
  readonly errata?: Errata;
  /** Makes the box ready, once, leaving alone the filters that others hold. */
  open?(held: readonly FilterNeed[]): RegisterStep[];
  /** Lifts the freezes and sets the switches that the box's counters share. A freeze is left to a live owner. */
  unfreeze?(hasOtherOwner: boolean): RegisterStep[];
  readonly hiddenFreeze?: HiddenFreeze;
  readonly sharedEnable?: SharedEnable;
  /** Makes a counter ready before its first use. The first step clears its control, if it has one. */
  claim(slot: number): RegisterStep[];
  /** Sets a counter's value. */
  load(seat: CounterSlot, value: bigint): RegisterStep[];
  start(placement: CounterConfig, interrupt: boolean): RegisterStep[];
  stop(placement: CounterConfig): RegisterWrite[];
  /** Shared switches that must stay as they are for it to count. */
  gates(seat: CounterSlot): RegisterWrite[];
  countRegister(seat: CounterSlot): CountRegister;
  readonly interrupts?: InterruptControl;
}

export interface Errata {
  /** For each event, the counters that would miscount it or let it spoil another's. `read` hides our own settings. */
  forbiddenSlots(read: ReadRegister): (event: EventSpec) => readonly number[];
  /** Where some events leak into the sibling's counter of the same number: a value that the two boxes share. */
  readonly leakDomain?: number;
  leaks(event: EventSpec): boolean;
  /** Siblings give such an event a pair of counters. Each uses one of them, and leaves the other idle. */
  ownPlacement(placement: Placement): Placement;
}

import type { EventSpec, Programming } from '../../events/event-spec';
import type { FilterNeed } from '../../pmu/filter';
import type { Box } from '../../pmu/unit';
import type { EventRequest } from '../plan/event-request';
import type { NotCountedReason } from '../registers/failures';
import type { Acknowledgement, RegisterRef, RegisterStep, RegisterWrite } from '../registers/steps';

/** A slot is a counter's number in its box. Fixed counters start at this slot, as in Intel's global registers. */
export const FIRST_FIXED_SLOT = 32;

/** An event, with the counter that the plan gives it. */
export interface Placement extends Programming {
  readonly event: EventRequest;
  readonly key: string;
  readonly slot: number;
  /** The second counter of a pair. */
  readonly partner?: number;
}

/** The counters and the filter registers that a placement occupies. */
export type CounterSlot = Pick<Placement, 'slot' | 'partner' | 'needs'> & Partial<Pick<Placement, 'event'>>;

/** A placement without its event: all that is needed to program the counter. */
export type CounterConfig = CounterSlot & Pick<Placement, 'control'>;

/** A counter that the driver could run for itself. */
export type CounterChoice = readonly [BoxDriver, CounterConfig];

export const slotsOf = ({ slot, partner }: CounterSlot): number[] => (partner === undefined ? [slot] : [slot, partner]);

export type ReadRegister = (ref: RegisterRef) => bigint;

/** The register that holds a count, and how soon it can overflow. */
export interface CountRegister {
  readonly ref: RegisterRef;
  readonly width: number;
  /** The largest possible increase in one second. */
  readonly fastestRate: bigint;
  /** The bit that shows a saturated count, on a counter that does not wrap. */
  readonly saturatedBit?: bigint;
  /** An overflow would do harm, so the driver restarts the counter when it is half full. */
  readonly mustNotOverflow?: boolean;
  readonly liveness?: LivenessTest;
  /** PERF_METRICS, which divides this count by use. The count must then start at 0. */
  readonly shares?: RegisterRef;
}

/** Bits of a shared filter that another owner's counter depends on. */
export interface HeldFilter extends Omit<FilterNeed, 'value'> {
  readonly ref: RegisterRef;
}

/** How to sample with a box whose counters can raise a PMI. */
export interface InterruptControl {
  /** The period nearest to `wanted` that one preload of the counter can give. */
  periodFor(placement: Placement, wanted: bigint): bigint;
  /** Why this event cannot be sampled, if it cannot. */
  unsupportedReason?(placement: Placement): string | undefined;
  /** Clears stale status bits, including those of idle counters, and routes PMIs to the box's first CPU. */
  open(placements: readonly Placement[], idle: readonly number[]): RegisterStep[];
  /** Turns on freeze on PMI. It is absent if the hardware always freezes, or never does. */
  readonly freezeSwitch?: RegisterWrite;
  /** The boxes that a freeze on PMI stops. */
  frozenWith(): readonly BoxDriver[];
  /** The register that shows a freeze on PMI, unless the box never freezes. */
  readonly frozenIn?: RegisterRef;
  pause(placements: readonly Placement[]): RegisterStep[];
  resume(placements: readonly Placement[]): RegisterStep[];
  /** The status bit that shows an overflow of this counter and of no other, if there is one. */
  overflowFlag(slot: number): Acknowledgement | undefined;
  /** Clears the overflow status bits. */
  acknowledge(placements: readonly Placement[]): Acknowledgement[];
  /** A register, with one bit for each slot, that a freeze on PMI clears whole, including other owners' bits. */
  readonly wipedByFreeze?: RegisterRef;
}

/** A freeze of many boxes that no register shows, such as Skylake-SP's global freeze. See `FreezeDetector`. */
export interface HiddenFreeze {
  /** The write-only bit that lifts the freeze. */
  readonly unfreeze: RegisterWrite;
  /** The counters that the freeze stops and that can count a clock, best first. */
  clocks(): Iterable<CounterChoice>;
  /** Whether a box's clock keeps its rate on real hardware, where most uncore clocks follow the load. */
  isSteady(driver: BoxDriver): boolean;
}

/** How to tell that a free-running counter which reads 0 is dead. See `DeadCounterDetector`. */
export interface LivenessTest {
  /** A counter of the same box. It is a clock, which must leave 0, unless `sameTraffic` is given. */
  readonly ref: RegisterRef;
  /** The programmable counters that can count what `ref` counts, best first. */
  readonly sameTraffic?: () => Iterable<CounterChoice>;
  /** For when those may not be written: the counts of all reads from memory. A computer that runs has made some. */
  readonly memoryReads?: () => readonly RegisterRef[];
}

/** One enable bit that several boxes need, such as the client uncore's global enable. */
export interface SharedEnable {
  readonly enable: RegisterWrite;
  readonly boxes: () => readonly BoxDriver[];
}

/** Describes how to program one box. Its methods return steps, and make no access except through a given `read`. */
export interface BoxDriver {
  readonly box: Box;
  readonly generalCounters: number;
  /** Every counter, general or fixed. */
  readonly slots: readonly number[];
  /** For a box that is programmed in memory space, the address from which its registers are offset. */
  readonly memoryBase?: bigint;
  /** Why the box cannot be used, although the machine has it. */
  readonly unusable?: NotCountedReason;
  /** Why this machine cannot count an event that its part has. */
  whyUnsupported?(event: Pick<EventSpec, 'unit' | 'control'> & Partial<EventSpec>): string | undefined;
  /** The counters only need reading, so any number of measurements can share one. */
  readonly freeRunning?: boolean;
  /** Whether the box can divide its slots counter by use, for perf's `topdown-*` events. */
  readonly hasShares?: boolean;
  /** The slots of the counters that are in use. */
  taken(read: ReadRegister): number[];
  /** Counters that may be idle, but that a setting which is not the driver's to change makes unsafe. */
  unsafeSlots?(read: ReadRegister): number[];
  /** The shared filters that other owners' counters depend on. `read` must hide our own writes. */
  heldFilters?(read: ReadRegister): HeldFilter[];
  /** Boxes with the same value share filter registers, and so must follow one schedule. */
  readonly filterDomain?: number;
  readonly errata?: Errata;
  /** Prepares the box before its first use, and leaves alone the filters that other owners hold. */
  open?(held: readonly FilterNeed[]): RegisterStep[];
  /** Lifts the box's freezes and sets its shared enables. A freeze stays if another owner has a counter running. */
  unfreeze?(hasOtherOwner: boolean): RegisterStep[];
  readonly hiddenFreeze?: HiddenFreeze;
  readonly sharedEnable?: SharedEnable;
  /** Prepares a counter before its first use. The first step clears its control register, if it has one. */
  claim(slot: number): RegisterStep[];
  /** Sets a counter's value. */
  load(counter: CounterSlot, value: bigint): RegisterStep[];
  start(placement: CounterConfig, interrupt: boolean): RegisterStep[];
  stop(placement: CounterConfig): RegisterWrite[];
  /** The values that shared enables, freeze bits and filters must keep for the counter to count. */
  gates(counter: CounterSlot): RegisterWrite[];
  countRegister(counter: CounterSlot): CountRegister;
  readonly interrupts?: InterruptControl;
  /** Why `interrupts` is absent, if the hardware does have them. */
  readonly whyNoInterrupts?: string;
}

export interface Errata {
  /** Gives the counters on which an event would miscount, or corrupt another count. `read` must hide our own writes. */
  forbiddenSlots(read: ReadRegister): (event: EventSpec) => readonly number[];
  /** Equal for two SMT siblings if some events leak into the sibling's counter of the same number. */
  readonly leakDomain?: number;
  leaks(event: EventSpec): boolean;
  /**
   * The plan gives a leaking event a pair of counters. Each sibling uses a different one, and leaves the other idle.
   */
  ownPlacement(placement: Placement): Placement;
}

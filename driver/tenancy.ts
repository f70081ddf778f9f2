import { eventKey, type EventSpec } from '../events/event-spec';
import { lazy, present } from '../base/collections';
import { type FilterNeed, filtersOf } from '../pmu/filter';
import { type BoxDriver, type HeldFilter, type Placement, type Programmed, slotsOf } from './box-driver';
import { isSurvivable, unlessRefused } from './obstacle';
import type { Room } from './plan/match';
import { Journal } from './registers/journal';
import type { Registers } from './registers/registers';
import { notePaused, spareForNewcomers } from './shared-enable';
import { type Setting, type Step } from './steps';

/** The counters that one run holds in one box, and what it takes to hand them back as they were. */
export class Tenancy {
  readonly journal: Journal;
  /** The steps that claimed each counter, the first of which is for its control. */
  private readonly claims = new Map<number, readonly Step[]>();
  private readonly running = new Set<Programmed>();
  private readonly holders: Map<number, Registers>;
  private isOpen = false;
  /** As `freeSlots` last found: whether anyone else has a counter running, and anyone but another run of ours. */
  private isShared = false;
  private hasOtherOwner = false;
  private hasSetFilters = false;

  /** @param interrupt whether its counters interrupt when they overflow */
  constructor(
    readonly driver: BoxDriver,
    private readonly registers: Registers,
    private readonly interrupt = false,
  ) {
    this.journal = new Journal(registers);
    this.holders = registers.commons.holdersOf(driver);
  }

  get slots(): number[] {
    return [...this.claims.keys()];
  }

  /** What the box can be asked to do for these events, given its other owners and its errata. */
  room(events: readonly EventSpec[]): Room {
    const { generalCounters, errata } = this.driver;
    const unfit = errata?.unfitSlots(this.registers.readForeign);
    const barred = new Map(unfit && events.map((event) => [eventKey(event), unfit(event)]));
    const held = events.some(({ unit, control }) => filtersOf(unit, control).length > 0) ? this.heldFilters() : [];
    return { generalCounters, free: this.freeSlots(), held, barred };
  }

  /** Gives a test of whether an erratum rules out a placement now. */
  unfitness(): (placement: Placement) => boolean {
    const unfit = lazy(() => this.driver.errata?.unfitSlots(this.registers.readForeign));
    return ({ event, slot }) => unfit()?.(event).includes(slot) === true;
  }

  /** The counters that it holds, or could. */
  freeSlots(): number[] {
    const { claims, holders } = this;
    const taken = this.driver.taken(this.registers.readForeign);
    // Our other runs would want a freeze lifted too, so they are not other owners here.
    this.hasOtherOwner = taken.some((slot) => !holders.has(slot));
    this.isShared = taken.length > 0;
    return this.driver.slots.filter((slot) => claims.has(slot) || (!taken.includes(slot) && !holders.has(slot)));
  }

  /** What the counters of others need the box's filters to hold. */
  heldFilters(): FilterNeed[] {
    return this.filtersOfOthers().map(({ register, mask, place }) => ({
      register,
      mask,
      value: this.registers.read(place) & mask,
    }));
  }

  /** Makes the box ready, unless it is already. Call `freeSlots` first. */
  open({ leavesFilters = false } = {}): void {
    if (this.isOpen) return;
    this.isOpen = true;
    this.registers.commons.arrivals.next(this.driver);
    if (this.driver.sharedEnable) notePaused(this.driver.sharedEnable, this.registers);
    const steps = leavesFilters ? [] : (this.driver.open?.(this.isShared ? this.heldFilters() : []) ?? []);
    this.hasSetFilters = steps.length > 0;
    this.journal.run(steps);
    this.thaw();
  }

  claim(slot: number): void {
    if (this.claims.has(slot)) return;
    const steps = this.driver.claim(slot);
    this.claims.set(slot, steps);
    if (!this.driver.freeRunning) this.holders.set(slot, this.registers);
    this.journal.run(steps);
  }

  /** Sets again the switches that its stopped counters need, after someone else has cleared one. */
  mend(): void {
    const busy = [...this.running].flatMap(slotsOf);
    this.freeSlots();
    this.thaw();
    for (const [slot, steps] of this.claims) if (!busy.includes(slot)) this.journal.run(steps);
  }

  start(placement: Programmed, preload: bigint): void {
    this.journal.run(this.driver.load(placement, preload));
    this.running.add(placement);
    this.hasSetFilters ||= placement.needs.length > 0;
    try {
      this.journal.run(this.driver.start(placement, this.interrupt));
    } catch (error) {
      if (isSurvivable(error)) this.abandon(placement);
      throw error;
    }
  }

  stop(placement: Programmed): void {
    this.journal.run(this.driver.stop(placement));
    this.running.delete(placement);
  }

  /** Stops a counter whose start has failed, in case a part of it worked. */
  private abandon(placement: Programmed): void {
    unlessRefused(
      () => this.journal.run(this.driver.stop(placement)),
      () => undefined,
    );
    this.running.delete(placement);
  }

  /** Leaves to their new owner the counters that someone else has reprogrammed, and says which they are. */
  surrender(): number[] {
    if (this.driver.freeRunning) return [];
    const lost = this.slots.filter((slot) => this.journal.wasOverwritten(this.controlOf(slot)));
    if (lost.length === 0) return lost;
    const theirs = lost.map((slot) => this.controlOf(slot).place.key);
    for (const placement of this.running) {
      if (!slotsOf(placement).some((slot) => lost.includes(slot))) continue;
      // What is left of a pair would spoil the new owner's count.
      this.journal.run(this.driver.stop(placement).filter(({ place }) => !theirs.includes(place.key)));
      this.running.delete(placement);
    }
    this.journal.forget(lost.flatMap((slot) => this.vacate(slot)));
    return lost;
  }

  /** Puts back counters that are stopped, and the whole box with the last of them. It never throws. */
  release(slots: readonly number[]): void {
    const steps = slots.flatMap((slot) => this.vacate(slot));
    if (this.claims.size > 0) return this.journal.restore(steps);
    if (!this.isOpen) return;
    this.isOpen = false;
    if (this.hasSetFilters) this.registers.insist(() => this.journal.forget(this.filtersOfOthers()));
    const { sharedEnable } = this.driver;
    if (sharedEnable) this.registers.insist(() => spareForNewcomers(sharedEnable, this.registers, this.journal));
    this.journal.restore();
  }

  /** Stops every counter that is still ours. It never throws. */
  halt(): void {
    this.registers.insist(() => this.surrender());
    for (const placement of this.running) this.registers.insist(() => this.stop(placement));
    this.running.clear();
  }

  private thaw(): void {
    this.journal.run(this.driver.thaw?.(this.hasOtherOwner) ?? []);
  }

  private filtersOfOthers(): HeldFilter[] {
    return this.driver.heldFilters?.(this.registers.readForeign) ?? [];
  }

  private controlOf(slot: number): Setting {
    return present(this.claims.get(slot))[0] as Setting;
  }

  /** Gives up a slot, and says which registers go with it. */
  private vacate(slot: number): Step[] {
    const steps = [...present(this.claims.get(slot)), ...this.driver.load({ slot, needs: [] }, 0n)];
    this.claims.delete(slot);
    this.holders.delete(slot);
    return steps;
  }
}

/** Every counter stops before any register is put back, since boxes share some. */
export function handBack(tenancies: readonly Tenancy[]): void {
  for (const tenancy of tenancies) tenancy.halt();
  for (const tenancy of tenancies.toReversed()) tenancy.release(tenancy.slots);
}

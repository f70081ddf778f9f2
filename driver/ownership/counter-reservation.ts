import { eventKey, type EventSpec } from '../../events/event-spec';
import { lazy, present } from '../../base/collections';
import { type FilterNeed, filtersOf } from '../../pmu/filter';
import { type BoxDriver, type HeldFilter, type Placement, type CounterConfig, slotsOf } from '../boxes/box-driver';
import { isRecoverable, unlessRefused } from '../registers/failures';
import type { Constraints } from '../plan/match';
import { UndoLog } from '../registers/undo-log';
import type { RegisterIo } from '../registers/register-io';
import { notePaused, spareForNewcomers } from './shared-enable';
import { type RegisterWrite, type RegisterStep } from '../registers/steps';

/** The counters that one run holds in one box, and what it takes to hand them back as they were. */
export class CounterReservation {
  readonly undoLog: UndoLog;
  /** The steps that claimed each counter, the first of which is for its control. */
  private readonly claims = new Map<number, readonly RegisterStep[]>();
  private readonly running = new Set<CounterConfig>();
  private readonly holders: Map<number, RegisterIo>;
  private isOpen = false;
  /** As `freeSlots` last found: whether anyone else has a counter running, and anyone but another run of ours. */
  private isShared = false;
  private hasOtherOwner = false;
  private hasSetFilters = false;

  /** @param interrupt whether its counters interrupt when they overflow */
  constructor(
    readonly driver: BoxDriver,
    private readonly registers: RegisterIo,
    private readonly interrupt = false,
  ) {
    this.undoLog = new UndoLog(registers);
    this.holders = registers.shared.holdersOf(driver);
  }

  get slots(): number[] {
    return [...this.claims.keys()];
  }

  /** What the box can be asked to do for these events, given its other owners and its errata. */
  constraints(events: readonly EventSpec[]): Constraints {
    const { generalCounters, errata } = this.driver;
    const unfit = errata?.forbiddenSlots(this.registers.readForeign);
    const barred = new Map(unfit && events.map((event) => [eventKey(event), unfit(event)]));
    const held = events.some(({ unit, control }) => filtersOf(unit, control).length > 0) ? this.heldFilters() : [];
    return { generalCounters, free: this.freeSlots(), held, barred };
  }

  /** Gives a test of whether an erratum rules out a placement now. */
  errataCheck(): (placement: Placement) => boolean {
    const unfit = lazy(() => this.driver.errata?.forbiddenSlots(this.registers.readForeign));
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
    return this.filtersOfOthers().map(({ register, mask, ref }) => ({
      register,
      mask,
      value: this.registers.read(ref) & mask,
    }));
  }

  /** Makes the box ready, unless it is already. Call `freeSlots` first. */
  open({ leavesFilters = false } = {}): void {
    if (this.isOpen) return;
    this.isOpen = true;
    this.registers.shared.boxOpened.next(this.driver);
    if (this.driver.sharedEnable) notePaused(this.driver.sharedEnable, this.registers);
    const steps = leavesFilters ? [] : (this.driver.open?.(this.isShared ? this.heldFilters() : []) ?? []);
    this.hasSetFilters = steps.length > 0;
    this.undoLog.run(steps);
    this.unfreeze();
  }

  claim(slot: number): void {
    if (this.claims.has(slot)) return;
    const steps = this.driver.claim(slot);
    this.claims.set(slot, steps);
    if (!this.driver.freeRunning) this.holders.set(slot, this.registers);
    this.undoLog.run(steps);
  }

  /** Sets again the switches that its stopped counters need, after someone else has cleared one. */
  reenable(): void {
    const busy = [...this.running].flatMap(slotsOf);
    this.freeSlots();
    this.unfreeze();
    for (const [slot, steps] of this.claims) if (!busy.includes(slot)) this.undoLog.run(steps);
  }

  start(placement: CounterConfig, preload: bigint): void {
    this.undoLog.run(this.driver.load(placement, preload));
    this.running.add(placement);
    this.hasSetFilters ||= placement.needs.length > 0;
    try {
      this.undoLog.run(this.driver.start(placement, this.interrupt));
    } catch (error) {
      if (isRecoverable(error)) this.abandon(placement);
      throw error;
    }
  }

  stop(placement: CounterConfig): void {
    this.undoLog.run(this.driver.stop(placement));
    this.running.delete(placement);
  }

  /** Stops a counter whose start has failed, in case a part of it worked. */
  private abandon(placement: CounterConfig): void {
    unlessRefused(
      () => this.undoLog.run(this.driver.stop(placement)),
      () => undefined,
    );
    this.running.delete(placement);
  }

  /** Leaves to their new owner the counters that someone else has reprogrammed, and says which they are. */
  dropStolen(): number[] {
    if (this.driver.freeRunning) return [];
    const lost = this.slots.filter((slot) => this.undoLog.wasOverwritten(this.controlOf(slot)));
    if (lost.length === 0) return lost;
    const theirs = lost.map((slot) => this.controlOf(slot).ref.key);
    for (const placement of this.running) {
      if (!slotsOf(placement).some((slot) => lost.includes(slot))) continue;
      // What is left of a pair would spoil the new owner's count.
      this.undoLog.run(this.driver.stop(placement).filter(({ ref }) => !theirs.includes(ref.key)));
      this.running.delete(placement);
    }
    this.undoLog.forget(lost.flatMap((slot) => this.unclaim(slot)));
    return lost;
  }

  /** Puts back counters that are stopped, and the whole box with the last of them. It never throws. */
  release(slots: readonly number[]): void {
    const steps = slots.flatMap((slot) => this.unclaim(slot));
    if (this.claims.size > 0) return this.undoLog.restore(steps);
    if (!this.isOpen) return;
    this.isOpen = false;
    if (this.hasSetFilters) this.registers.retryRestore(() => this.undoLog.forget(this.filtersOfOthers()));
    const { sharedEnable } = this.driver;
    if (sharedEnable) this.registers.retryRestore(() => spareForNewcomers(sharedEnable, this.registers, this.undoLog));
    this.undoLog.restore();
  }

  /** Stops every counter that is still ours. It never throws. */
  stopAll(): void {
    this.registers.retryRestore(() => this.dropStolen());
    for (const placement of this.running) this.registers.retryRestore(() => this.stop(placement));
    this.running.clear();
  }

  private unfreeze(): void {
    this.undoLog.run(this.driver.unfreeze?.(this.hasOtherOwner) ?? []);
  }

  private filtersOfOthers(): HeldFilter[] {
    return this.driver.heldFilters?.(this.registers.readForeign) ?? [];
  }

  private controlOf(slot: number): RegisterWrite {
    return present(this.claims.get(slot))[0] as RegisterWrite;
  }

  /** Gives up a slot, and says which registers go with it. */
  private unclaim(slot: number): RegisterStep[] {
    const steps = [...present(this.claims.get(slot)), ...this.driver.load({ slot, needs: [] }, 0n)];
    this.claims.delete(slot);
    this.holders.delete(slot);
    return steps;
  }
}

/** Every counter stops before any register is put back, since boxes share some. */
export function releaseAll(reservations: readonly CounterReservation[]): void {
  for (const reservation of reservations) reservation.stopAll();
  for (const reservation of reservations.toReversed()) reservation.release(reservation.slots);
}

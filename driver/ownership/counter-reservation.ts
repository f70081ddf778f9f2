import { lazy, present } from '../../base/collections';
import type { EventSpec } from '../../events/event-spec';
import { type FilterNeed, filtersOf } from '../../pmu/filter';
import { type BoxDriver, type CounterConfig, type HeldFilter, type Placement, slotsOf } from '../boxes/box-driver';
import { eventKey } from '../plan/event-request';
import type { Constraints } from '../plan/match';
import { isRecoverable, unlessRefused } from '../registers/failures';
import type { RegisterIo } from '../registers/register-io';
import { type RegisterStep, type RegisterWrite } from '../registers/steps';
import { UndoLog } from '../registers/undo-log';
import { keepIfNeeded, notePaused } from './shared-enable';

/**
 * The counters that one run has reserved in one box. Hardware has no notion of an owner, so a counter is taken to be
 * free if it is disabled and no other run on this bus has reserved it. It is taken to be stolen if its control register
 * no longer holds what we wrote.
 */
export class CounterReservation {
  readonly undoLog: UndoLog;
  /** By slot, the steps that claimed the counter. The first step writes its control register. */
  private readonly claims = new Map<number, readonly RegisterStep[]>();
  private readonly running = new Set<CounterConfig>();
  private readonly holders: Map<number, symbol>;
  private isOpen = false;
  /** Whether `freeSlots` last found a counter running that is not this run's. */
  private isShared = false;
  /** The same, but our other runs do not count, because they too would want a freeze lifted. */
  private hasOtherOwner = false;
  private hasSetFilters = false;

  /** @param interrupt whether the counters raise a PMI when they overflow */
  constructor(
    readonly driver: BoxDriver,
    private readonly registers: RegisterIo,
    private readonly interrupt = false,
  ) {
    this.undoLog = new UndoLog(registers);
    this.holders = registers.shared.holdersOf(driver.box);
  }

  get slots(): number[] {
    return [...this.claims.keys()];
  }

  /** What limits a plan for these events: the box's other owners, and its errata. */
  constraints(events: readonly EventSpec[]): Constraints {
    const { generalCounters, errata } = this.driver;
    const forbidden = errata?.forbiddenSlots(this.registers.readForeign);
    const barred = new Map(forbidden && events.map((event) => [eventKey(event), forbidden(event)]));
    const held = events.some(({ unit, control }) => filtersOf(unit, control).length > 0) ? this.heldFilters() : [];
    return { generalCounters, free: this.freeSlots(), held, barred };
  }

  /** Returns a test of whether an erratum now rules out a placement. The registers are read once, on its first call. */
  errataCheck(): (placement: Placement) => boolean {
    const forbidden = lazy(() => this.driver.errata?.forbiddenSlots(this.registers.readForeign));
    return ({ event, slot }) => forbidden()?.(event).includes(slot) === true;
  }

  /** The counters that this run has reserved, or could reserve. */
  freeSlots(): number[] {
    const { claims, holders } = this;
    const taken = this.driver.taken(this.registers.readForeign);
    this.hasOtherOwner = taken.some((slot) => !holders.has(slot));
    this.isShared = taken.length > 0;
    const barred = [...taken, ...(this.driver.unsafeSlots?.(this.registers.readForeign) ?? [])];
    return this.driver.slots.filter((slot) => claims.has(slot) || (!barred.includes(slot) && !holders.has(slot)));
  }

  /** The filter values that other owners' counters depend on. */
  heldFilters(): FilterNeed[] {
    return this.filtersOfOthers().map(({ register, mask, ref }) => ({
      register,
      mask,
      value: this.registers.read(ref) & mask,
    }));
  }

  /** Prepares the box, unless it is already open. Call `freeSlots` first, which looks for other owners. */
  open({ leavesFilters = false } = {}): void {
    if (this.isOpen) return;
    this.isOpen = true;
    this.registers.shared.boxOpened.next(this.driver.box);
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
    if (!this.driver.freeRunning) this.holders.set(slot, this.registers.runId);
    this.undoLog.run(steps);
  }

  /** Sets the enables of the stopped counters again, after someone else has cleared one. */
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
      if (isRecoverable(error)) {
        // Some of the writes may have worked.
        unlessRefused(() => this.stop(placement));
        this.running.delete(placement);
      }
      throw error;
    }
  }

  stop(placement: CounterConfig): void {
    this.undoLog.run(this.driver.stop(placement));
    this.running.delete(placement);
  }

  /** Whether a counter's control register no longer holds what we wrote. */
  isReprogrammed(slot: number): boolean {
    return !this.driver.freeRunning && this.undoLog.wasOverwritten(this.controlOf(slot));
  }

  /** Gives up the counters that another owner has reprogrammed, without restoring them, and returns their slots. */
  dropStolen(): number[] {
    const stolen = this.slots.filter((slot) => this.isReprogrammed(slot));
    if (stolen.length === 0) return stolen;
    const theirs = stolen.map((slot) => this.controlOf(slot).ref.key);
    for (const placement of this.running) {
      if (!slotsOf(placement).some((slot) => stolen.includes(slot))) continue;
      // Stop our remaining half of a merge pair, which would corrupt the new owner's count.
      this.undoLog.run(this.driver.stop(placement).filter(({ ref }) => !theirs.includes(ref.key)));
      this.running.delete(placement);
    }
    this.undoLog.forget(stolen.flatMap((slot) => this.unclaim(slot)));
    return stolen;
  }

  /** Restores these stopped counters, and the rest of the box if they were the last. It never throws. */
  release(slots: readonly number[]): void {
    const stolen = slots.filter((slot) => !this.driver.freeRunning && this.undoLog.wasFoundTaken(this.controlOf(slot)));
    this.undoLog.forget(stolen.flatMap((slot) => this.unclaim(slot)));
    const steps = slots.filter((slot) => !stolen.includes(slot)).flatMap((slot) => this.unclaim(slot));
    if (this.claims.size > 0) return this.undoLog.restore(steps);
    if (!this.isOpen) return;
    this.isOpen = false;
    if (this.hasSetFilters) this.registers.retryRestore(() => this.undoLog.forget(this.filtersOfOthers()));
    const { sharedEnable } = this.driver;
    if (sharedEnable) this.registers.retryRestore(() => keepIfNeeded(sharedEnable, this.registers, this.undoLog));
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

  /** Gives up a slot, and returns the steps whose registers belong to it. */
  private unclaim(slot: number): RegisterStep[] {
    const steps = [...present(this.claims.get(slot)), ...this.driver.load({ slot, needs: [] }, 0n)];
    this.claims.delete(slot);
    this.holders.delete(slot);
    return steps;
  }
}

/** Stops every counter before it restores any register, because boxes share some registers. */
export function releaseAll(reservations: readonly CounterReservation[]): void {
  for (const reservation of reservations) reservation.stopAll();
  for (const reservation of reservations.toReversed()) reservation.release(reservation.slots);
}

import type { EventSpec } from '../../events/event-spec';
import { lazy, unique } from '../../base/collections';
import { conflict } from '../../pmu/filter';
import { type Placement, slotsOf } from '../boxes/box-driver';
import { hasCode, isDenial, notCounted, type NotCountedReason, reasonFor } from '../registers/failures';
import type { Constraints } from '../plan/match';
import type { Schedule, CounterAssignment } from '../plan/schedule';
import type { RegisterIo } from '../registers/register-io';
import type { CounterReservation } from '../ownership/counter-reservation';
import { RunningCounter } from './running-counter';

const TAKEN = notCounted('another owner reprogrammed its counter');
const SPOILT = notCounted("an erratum came to affect its counter, by another owner's doing");

const isSame = (a: Placement, b: Placement): boolean =>
  a.key === b.key && a.slot === b.slot && a.partner === b.partner && a.control === b.control;

/** Puts the events of each turn on one box's counters, and learns which of those it is not allowed to use. */
export class BoxScheduler {
  running: RunningCounter[] = [];
  /** The events that have lost their counter in this turn, by key. */
  readonly unseated = new Map<string, NotCountedReason>();
  /** Whether something has happened that the plan did not foresee. */
  needsPlan = false;
  private turn: CounterAssignment = [];
  private lookedNs = 0n;
  /** The counters that could not be claimed; and by key, those on which an event could not be started. */
  private readonly deniedSlots = new Map<number, NotCountedReason>();
  private readonly deniedSeats = new Map<
    string,
    { readonly slots: readonly number[]; readonly denial: NotCountedReason }
  >();

  constructor(
    private readonly reservation: CounterReservation,
    private readonly registers: RegisterIo,
  ) {}

  /** What is counting, as the plan had it. */
  get current(): CounterAssignment {
    return this.running.map(({ placement }) => this.ownSeat(placement));
  }

  constraints(events: readonly EventSpec[]): Constraints {
    this.lookedNs = this.registers.bus.clock.nowNs();
    const constraints = this.reservation.constraints(events);
    const barred = new Map(constraints.barred);
    for (const [key, { slots }] of this.deniedSeats) barred.set(key, [...(barred.get(key) ?? []), ...slots]);
    return { ...constraints, barred, free: constraints.free.filter((slot) => !this.deniedSlots.has(slot)) };
  }

  /** A plan knows only that no counter was left for an event. This knows when a refusal was the cause. */
  explain(key: string, whyNot: NotCountedReason): NotCountedReason {
    if (whyNot.status === 'not supported') return whyNot;
    return this.deniedSeats.get(key)?.denial ?? [...this.deniedSlots.values()].at(-1) ?? whyNot;
  }

  /** Stops what is not in the next turn. An event that keeps its counter is not touched. */
  leave(next: CounterAssignment): void {
    this.turn = next.map((placement) => this.ownSeat(placement));
    this.unseated.clear();
    const leaving = this.running.filter(({ placement }) => !this.turn.some((each) => isSame(each, placement)));
    if (leaving.length > 0) this.recheck();
    for (const counter of leaving) if (this.running.includes(counter)) this.stop(counter);
  }

  /** Holds just the counters that the schedule uses. */
  claim({ turns }: Schedule): void {
    const { reservation } = this;
    const wanted = unique(turns.flat().flatMap(slotsOf));
    const free = this.isStale ? reservation.freeSlots() : wanted;
    if (wanted.some((slot) => !free.includes(slot))) return void (this.needsPlan = true);
    if (wanted.length > 0) reservation.open();
    for (const slot of wanted) {
      const denial = this.denialOf(() => reservation.claim(slot));
      if (denial) this.deniedSlots.set(slot, denial);
    }
    reservation.release(reservation.slots.filter((slot) => !wanted.includes(slot) || this.deniedSlots.has(slot)));
  }

  /** Starts the events of the turn that are not running. Other owners may have got in the way since the plan. */
  enter(): void {
    const { reservation, registers } = this;
    const held = lazy(() => reservation.heldFilters());
    const isUnfit = reservation.errataCheck();
    const isBlocked = (placement: Placement): boolean =>
      slotsOf(placement).some((slot) => !reservation.slots.includes(slot)) ||
      placement.needs.some((need) => held().some((other) => conflict(need, other))) ||
      isUnfit(placement);
    const entering = this.turn.filter((each) => !this.running.some(({ placement }) => isSame(placement, each)));
    if (entering.length > 0) this.recheck();
    for (const placement of entering) {
      if (isBlocked(placement)) {
        this.needsPlan = true;
        continue;
      }
      const denial = this.denialOf(() => this.running.push(new RunningCounter(placement, reservation, registers)));
      const slots = [...(this.deniedSeats.get(placement.key)?.slots ?? []), ...slotsOf(placement)];
      if (denial) this.deniedSeats.set(placement.key, { slots, denial });
    }
  }

  /** Takes off the books the counters that others have taken or spoilt, and looks at the switches of the rest. */
  inspect(): void {
    this.surrender();
    const isUnfit = this.reservation.errataCheck();
    for (const counter of this.running.filter(({ placement }) => isUnfit(placement))) {
      this.stop(counter);
      this.unseat(counter.placement.key, SPOILT);
    }
    this.registers.checkWatches(this.running.flatMap(({ tripwires }) => tripwires));
  }

  /** Starts afresh the counters that were switched off, or are too full. */
  reenable(): void {
    const ailing = this.running.filter(({ isGated, isFull }) => isGated || isFull);
    for (const counter of ailing) this.stop(counter);
    if (ailing.some(({ isGated }) => isGated)) this.reservation.reenable();
    if (ailing.length > 0) this.enter();
  }

  /** Forgets what is running, without any access. */
  close(): void {
    for (const counter of this.running.splice(0)) counter.close();
  }

  /** Whether time has passed since the box was looked at, in which another owner may have come. */
  private get isStale(): boolean {
    return this.registers.bus.clock.nowNs() !== this.lookedNs;
  }

  private recheck(): void {
    if (this.isStale) this.surrender();
  }

  private surrender(): void {
    this.lookedNs = this.registers.bus.clock.nowNs();
    const lost = this.reservation.dropStolen();
    if (lost.length > 0) this.needsPlan = true;
    for (const counter of this.running.filter(({ placement }) => slotsOf(placement).some((s) => lost.includes(s)))) {
      this.drop(counter);
      this.unseat(counter.placement.key, TAKEN);
    }
  }

  private stop(counter: RunningCounter): void {
    this.drop(counter);
    this.reservation.stop(counter.placement);
  }

  private drop(counter: RunningCounter): void {
    this.running = this.running.filter((other) => other !== counter);
    counter.close();
  }

  private unseat(key: string, whyNot: NotCountedReason): void {
    this.unseated.set(key, whyNot);
    this.needsPlan = true;
  }

  /** Lockdown rules out a whole box, unless its other counters need no write. */
  private denialOf(action: () => unknown): NotCountedReason | undefined {
    try {
      return void action();
    } catch (error) {
      if (!isDenial(error) && !(this.reservation.driver.freeRunning && hasCode(error, 'EPERM'))) throw error;
      this.needsPlan = true;
      return reasonFor(error);
    }
  }

  private ownSeat(placement: Placement): Placement {
    return this.reservation.driver.errata?.ownPlacement(placement) ?? placement;
  }
}

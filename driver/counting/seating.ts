import type { EventSpec } from '../../events/event-spec';
import { lazy, unique } from '../../base/collections';
import { conflict } from '../../pmu/filter';
import { type Placement, slotsOf } from '../box-driver';
import { hasCode, isDenial, notCounted, type Obstacle, obstacleOf } from '../obstacle';
import type { Room } from '../plan/match';
import type { Schedule, Turn } from '../plan/schedule';
import type { Registers } from '../registers/registers';
import type { Tenancy } from '../tenancy';
import { RunningCounter } from './running-counter';

const TAKEN = notCounted('another owner reprogrammed its counter');
const SPOILT = notCounted("an erratum came to affect its counter, by another owner's doing");

const isSame = (a: Placement, b: Placement): boolean =>
  a.key === b.key && a.slot === b.slot && a.partner === b.partner && a.control === b.control;

/** Puts the events of each turn on one box's counters, and learns which of those it is not allowed to use. */
export class Seating {
  running: RunningCounter[] = [];
  /** The events that have lost their counter in this turn, by key. */
  readonly unseated = new Map<string, Obstacle>();
  /** Whether something has happened that the plan did not foresee. */
  needsPlan = false;
  private turn: Turn = [];
  private lookedNs = 0n;
  /** The counters that could not be claimed; and by key, those on which an event could not be started. */
  private readonly deniedSlots = new Map<number, Obstacle>();
  private readonly deniedSeats = new Map<string, { readonly slots: readonly number[]; readonly denial: Obstacle }>();

  constructor(
    private readonly tenancy: Tenancy,
    private readonly registers: Registers,
  ) {}

  /** What is counting, as the plan had it. */
  get current(): Turn {
    return this.running.map(({ placement }) => this.ownSeat(placement));
  }

  room(events: readonly EventSpec[]): Room {
    this.lookedNs = this.registers.bus.clock.nowNs();
    const room = this.tenancy.room(events);
    const barred = new Map(room.barred);
    for (const [key, { slots }] of this.deniedSeats) barred.set(key, [...(barred.get(key) ?? []), ...slots]);
    return { ...room, barred, free: room.free.filter((slot) => !this.deniedSlots.has(slot)) };
  }

  /** A plan knows only that no counter was left for an event. This knows when a refusal was the cause. */
  explain(key: string, obstacle: Obstacle): Obstacle {
    if (obstacle.status === 'not supported') return obstacle;
    return this.deniedSeats.get(key)?.denial ?? [...this.deniedSlots.values()].at(-1) ?? obstacle;
  }

  /** Stops what is not in the next turn. An event that keeps its counter is not touched. */
  leave(next: Turn): void {
    this.turn = next.map((placement) => this.ownSeat(placement));
    this.unseated.clear();
    const leaving = this.running.filter(({ placement }) => !this.turn.some((each) => isSame(each, placement)));
    if (leaving.length > 0) this.recheck();
    for (const counter of leaving) if (this.running.includes(counter)) this.stop(counter);
  }

  /** Holds just the counters that the schedule uses. */
  claim({ turns }: Schedule): void {
    const { tenancy } = this;
    const wanted = unique(turns.flat().flatMap(slotsOf));
    const free = this.isStale ? tenancy.freeSlots() : wanted;
    if (wanted.some((slot) => !free.includes(slot))) return void (this.needsPlan = true);
    if (wanted.length > 0) tenancy.open();
    for (const slot of wanted) {
      const denial = this.denialOf(() => tenancy.claim(slot));
      if (denial) this.deniedSlots.set(slot, denial);
    }
    tenancy.release(tenancy.slots.filter((slot) => !wanted.includes(slot) || this.deniedSlots.has(slot)));
  }

  /** Starts the events of the turn that are not running. Other owners may have got in the way since the plan. */
  enter(): void {
    const { tenancy, registers } = this;
    const held = lazy(() => tenancy.heldFilters());
    const isUnfit = tenancy.unfitness();
    const isBlocked = (placement: Placement): boolean =>
      slotsOf(placement).some((slot) => !tenancy.slots.includes(slot)) ||
      placement.needs.some((need) => held().some((other) => conflict(need, other))) ||
      isUnfit(placement);
    const entering = this.turn.filter((each) => !this.running.some(({ placement }) => isSame(placement, each)));
    if (entering.length > 0) this.recheck();
    for (const placement of entering) {
      if (isBlocked(placement)) {
        this.needsPlan = true;
        continue;
      }
      const denial = this.denialOf(() => this.running.push(new RunningCounter(placement, tenancy, registers)));
      const slots = [...(this.deniedSeats.get(placement.key)?.slots ?? []), ...slotsOf(placement)];
      if (denial) this.deniedSeats.set(placement.key, { slots, denial });
    }
  }

  /** Takes off the books the counters that others have taken or spoilt, and looks at the switches of the rest. */
  inspect(): void {
    this.surrender();
    const isUnfit = this.tenancy.unfitness();
    for (const counter of this.running.filter(({ placement }) => isUnfit(placement))) {
      this.stop(counter);
      this.unseat(counter.placement.key, SPOILT);
    }
    this.registers.look(this.running.flatMap(({ tripwires }) => tripwires));
  }

  /** Starts afresh the counters that were switched off, or are too full. */
  mend(): void {
    const ailing = this.running.filter(({ isGated, isFull }) => isGated || isFull);
    for (const counter of ailing) this.stop(counter);
    if (ailing.some(({ isGated }) => isGated)) this.tenancy.mend();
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
    const lost = this.tenancy.surrender();
    if (lost.length > 0) this.needsPlan = true;
    for (const counter of this.running.filter(({ placement }) => slotsOf(placement).some((s) => lost.includes(s)))) {
      this.drop(counter);
      this.unseat(counter.placement.key, TAKEN);
    }
  }

  private stop(counter: RunningCounter): void {
    this.drop(counter);
    this.tenancy.stop(counter.placement);
  }

  private drop(counter: RunningCounter): void {
    this.running = this.running.filter((other) => other !== counter);
    counter.close();
  }

  private unseat(key: string, obstacle: Obstacle): void {
    this.unseated.set(key, obstacle);
    this.needsPlan = true;
  }

  /** Lockdown rules out a whole box, unless its other counters need no write. */
  private denialOf(action: () => unknown): Obstacle | undefined {
    try {
      return void action();
    } catch (error) {
      if (!isDenial(error) && !(this.tenancy.driver.freeRunning && hasCode(error, 'EPERM'))) throw error;
      this.needsPlan = true;
      return obstacleOf(error);
    }
  }

  private ownSeat(placement: Placement): Placement {
    return this.tenancy.driver.errata?.ownSeat(placement) ?? placement;
  }
}

import { cached } from '../pmu/base/collections';
import type { Bus } from '../pmu/bus';
import type { FilterNeed } from '../pmu/filter';
import { type BoxDriver, type HeldFilter, type Placement, slotsOf } from './box-driver';
import { Journal } from './journal';
import type { Room } from './plan/match';
import { placeKey, type Step } from './steps';

/** Who holds each counter of each box. A counter between two turns is off, so its registers cannot show that. */
const holdersByBus = new WeakMap<Bus, Map<string, Map<number, Tenancy>>>();

/** The counters that one measurement holds, and what it takes to hand them back as they were. */
export class Tenancy {
  readonly journal: Journal;
  private readonly claimed = new Map<BoxDriver, Set<number>>();
  private readonly running = new Map<BoxDriver, Set<Placement>>();
  private readonly lastOnSlot = new Map<BoxDriver, Map<number, Placement>>();
  private readonly holders: Map<string, Map<number, Tenancy>>;

  /** @param interrupt whether its counters interrupt when they overflow */
  constructor(
    bus: Bus,
    private readonly interrupt: boolean,
  ) {
    this.journal = new Journal(bus);
    this.holders = cached(holdersByBus, bus, () => new Map<string, Map<number, Tenancy>>());
  }

  private freeSlots(driver: BoxDriver): number[] {
    const taken = driver.taken((place) => this.journal.read(place));
    const ours = [...(this.running.get(driver) ?? [])].flatMap(slotsOf);
    return driver.slots.filter(
      (slot) => ours.includes(slot) || (!taken.includes(slot) && (this.holdersOf(driver).get(slot) ?? this) === this),
    );
  }

  /** What a box can still be asked to do, given its other owners. */
  roomIn(driver: BoxDriver): Room {
    return { generalCounters: driver.generalCounters, free: this.freeSlots(driver), held: this.heldFilters(driver) };
  }

  /** What the counters of others need the box's filters to hold. */
  heldFilters(driver: BoxDriver): FilterNeed[] {
    return this.filtersOfOthers(driver).map(({ register, mask, place }) => ({
      register,
      mask,
      value: this.journal.read(place) & mask,
    }));
  }

  private filtersOfOthers(driver: BoxDriver): HeldFilter[] {
    return driver.heldFilters?.((place) => this.journal.readForeign(place)) ?? [];
  }

  claim(driver: BoxDriver, slots: readonly number[]): void {
    if (slots.length === 0) return;
    if (driver.open && !this.claimed.has(driver)) this.journal.run(driver.open(this.heldFilters(driver)));
    const claimed = cached(this.claimed, driver, () => new Set<number>());
    for (const slot of slots) {
      if (claimed.has(slot)) continue;
      claimed.add(slot);
      if (!driver.freeRunning) this.holdersOf(driver).set(slot, this);
      this.journal.run(driver.claim(slot));
    }
  }

  start(driver: BoxDriver, placement: Placement, preload: bigint): void {
    for (const slot of slotsOf(placement))
      cached(this.lastOnSlot, driver, () => new Map<number, Placement>()).set(slot, placement);
    this.journal.run(driver.load(placement, preload));
    cached(this.running, driver, () => new Set<Placement>()).add(placement);
    this.journal.run(driver.start(placement, this.interrupt));
  }

  stop(driver: BoxDriver, placement: Placement): void {
    this.journal.run(driver.stop(placement));
    this.running.get(driver)?.delete(placement);
  }

  /** Whether someone else has reprogrammed a running counter of ours. If so it is left to them from then on. */
  hasLost(driver: BoxDriver, placement: Placement): boolean {
    const lost = driver.controls(placement, this.interrupt).filter((setting) => !this.journal.holds(setting));
    if (lost.length === 0) return false;
    this.running.get(driver)?.delete(placement);
    const settings = [...lost, ...driver.gates(placement), ...driver.load(placement, 0n)];
    for (const setting of settings) if ('place' in setting) this.journal.forget(setting);
    for (const slot of slotsOf(placement)) this.claimed.get(driver)?.delete(slot);
    // What is left of a pair would spoil the new owner's count.
    const theirs = lost.map(({ place }) => placeKey(place));
    this.journal.run(
      driver.stop(placement).filter((step) => 'place' in step && !theirs.includes(placeKey(step.place))),
    );
    return true;
  }

  /** A resting counter looks free. These are the ones that someone else has started, and they are left to them. */
  lostWhileResting(driver: BoxDriver): number[] {
    const busy = [...(this.running.get(driver) ?? [])].flatMap(slotsOf);
    const resting = [...(this.claimed.get(driver) ?? [])].filter((slot) => !busy.includes(slot));
    if (resting.length === 0) return [];
    const lost = driver.taken((place) => this.journal.read(place)).filter((slot) => resting.includes(slot));
    for (const slot of lost) {
      const last = this.lastOnSlot.get(driver)?.get(slot);
      const count = last ? driver.load({ ...last, slot, partner: undefined }, 0n) : [];
      for (const step of [...driver.claim(slot), ...count]) if ('place' in step) this.journal.forget(step);
      this.claimed.get(driver)?.delete(slot);
    }
    return lost;
  }

  /** Whether a global enable or a freeze is keeping a running counter from counting. */
  isGated(driver: BoxDriver, placement: Placement): boolean {
    return !driver.gates(placement).every((setting) => this.journal.holds(setting));
  }

  /** Restores the machine, and returns the error that kept it from doing so in full. */
  end(): { error: unknown } | undefined {
    const stops: Step[] = [...this.running].flatMap(([driver, placements]) =>
      [...placements].flatMap((each) => driver.stop(each)),
    );
    const spared: HeldFilter[] = [];
    for (const driver of this.claimed.keys()) {
      if (this.interrupt) stops.push(...(driver.interrupts?.close?.() ?? []));
      try {
        spared.push(...this.filtersOfOthers(driver));
      } catch {
        // Restoring must go on, and it reports a box that stays out of reach.
      }
      const holders = this.holdersOf(driver);
      for (const [slot, holder] of holders) if (holder === this) holders.delete(slot);
    }
    this.running.clear();
    this.claimed.clear();
    return this.journal.restore(stops, spared);
  }

  private holdersOf({ box }: BoxDriver): Map<number, Tenancy> {
    return cached(this.holders, box.name, () => new Map<number, Tenancy>());
  }
}

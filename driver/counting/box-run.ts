import type { EventSpec } from '../../events/event-spec';
import type { BoxDriver } from '../box-driver';
import { type Obstacle, obstacleOf } from '../obstacle';
import { type BoxRequest, roomKey } from '../plan/plan';
import type { Schedule, Turn } from '../plan/schedule';
import type { Registers } from '../registers/registers';
import { handBack, Tenancy } from '../tenancy';
import type { Gain, Ledger } from './ledger';
import { Seating } from './seating';

/** What one box is to count. */
export interface Assignment {
  readonly driver: BoxDriver;
  /** Events that should count at the same time. With none, the box is handed back. */
  readonly groups: readonly (readonly EventSpec[])[];
  /** Those of them that are in every turn. They must fit at once. */
  readonly pinned?: readonly EventSpec[];
  readonly ledgers: readonly Ledger[];
}

/** One box during a measurement: its counters, the ledgers that their gains go to, and what if it is out of reach. */
export class BoxRun {
  assignment: Assignment;
  /** Those that get the gains. A new one joins only when its counters have started. */
  ledgers: readonly Ledger[] = [];
  readonly tenancy: Tenancy;
  readonly seating: Seating;
  private refused: Schedule['refused'] = new Map();
  private plannedRoom = '';
  /** Why the box cannot be used. */
  private outage: Obstacle | undefined;
  /** If the cause is that its CPUs are offline: whether they were at the last read already. */
  private absence: 'new' | 'known' | undefined;
  private readNs = 0n;
  private elapsedNs = 0n;

  constructor(
    readonly driver: BoxDriver,
    private readonly registers: Registers,
  ) {
    this.assignment = { driver, groups: [], ledgers: [] };
    this.tenancy = new Tenancy(driver, registers);
    this.seating = new Seating(this.tenancy, registers);
    this.outage = driver.obstacle;
  }

  /** Nothing, if the box cannot be used. */
  request(): BoxRequest[] {
    const { driver, groups, pinned } = this.assignment;
    this.seating.needsPlan = false;
    const room = this.attempt(() => this.seating.room(groups.flat()));
    if (!room) return [];
    this.plannedRoom = roomKey(room);
    return [{ driver, groups, pinned, room, current: this.seating.current }];
  }

  adopt(schedule: Schedule): void {
    const { turns, refused } = schedule;
    this.refused = new Map([...refused].map(([key, obstacle]) => [key, this.seating.explain(key, obstacle)]));
    for (const ledger of this.assignment.ledgers)
      ledger.together = turns.some((turn) => ledger.keys.every((key) => turn.some((each) => each.key === key)));
    this.attempt(() => this.seating.claim(schedule));
  }

  leave(next: Turn): void {
    this.attempt(() => this.seating.leave(next));
  }

  enter(): void {
    this.attempt(() => this.seating.enter());
  }

  /** Reads the counters and nothing else, so that the reads of many boxes fall close together. */
  read(): void {
    const nowNs = this.registers.bus.clock.nowNs();
    this.elapsedNs = nowNs - this.readNs;
    this.readNs = nowNs;
    this.attempt(() => this.seating.running.forEach((counter) => counter.read()));
  }

  /**
   * Checks that nobody has meddled with the counters, and credits the ledgers with what `read` found.
   * @param freeze why no count of this interval can be trusted, if so
   */
  settle(freeze: Obstacle | undefined): void {
    const { seating, elapsedNs } = this;
    this.attempt(() => seating.inspect());
    const gains = new Map<string, Gain | Obstacle>([...this.refused, ...seating.unseated]);
    for (const counter of seating.running) gains.set(counter.placement.key, freeze ?? counter.gain(elapsedNs));
    const outage = this.outageNow();
    for (const ledger of this.ledgers) {
      if (outage) for (const key of ledger.keys) gains.set(key, outage);
      ledger.record(elapsedNs, gains);
    }
  }

  mend(): void {
    this.attempt(() => this.seating.mend());
  }

  /** Asks for a new plan if an event has no counter and the box's other owners have changed. */
  reconsider(): void {
    if (this.refused.size === 0) return;
    const room = this.attempt(() => this.seating.room(this.assignment.groups.flat()));
    if (room && roomKey(room) !== this.plannedRoom) this.seating.needsPlan = true;
  }

  /** A CPU has no events while it is offline. It had some before it went, and has again when it is back. */
  private outageNow(): Obstacle | undefined {
    const { outage, absence } = this;
    if (!outage || !absence) return outage;
    if (this.isOffline) {
      this.absence = 'known';
      return { ...outage, isVacant: absence === 'known' && this.driver.box.unit.scope === 'thread' };
    }
    handBack([this.tenancy]);
    this.outage = this.absence = undefined;
    this.seating.needsPlan = true;
    return outage;
  }

  private get isOffline(): boolean {
    return this.driver.box.cpus.every(({ id }) => this.registers.isOffline(id));
  }

  /** A box that is out of reach is handed back at once, or when its CPUs return. */
  private attempt<T>(action: () => T): T | undefined {
    if (this.outage) return undefined;
    try {
      return action();
    } catch (error) {
      const obstacle = obstacleOf(error);
      // Only a dead box has no error code. It is named, since its events are real and the sum lacks them.
      const reason = `${this.driver.box.name}: ${obstacle.reason}; the other boxes can be counted one by one`;
      this.outage = obstacle.code ? obstacle : { ...obstacle, reason };
      this.seating.close();
      this.seating.needsPlan = false;
      if (this.isOffline) this.absence = 'new';
      else handBack([this.tenancy]);
      return undefined;
    }
  }
}

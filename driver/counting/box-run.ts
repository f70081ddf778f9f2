import type { EventSpec } from '../../events/event-spec';
import type { BoxDriver } from '../boxes/box-driver';
import { type NotCountedReason, reasonFor } from '../registers/failures';
import { type BoxRequest, constraintsKey } from '../plan/plan';
import type { Schedule, CounterAssignment } from '../plan/schedule';
import type { RegisterIo } from '../registers/register-io';
import { releaseAll, CounterReservation } from '../ownership/counter-reservation';
import type { CountDelta, GroupTotals } from './group-totals';
import { BoxScheduler } from './box-scheduler';

/** What one box is to count. */
export interface BoxEvents {
  readonly driver: BoxDriver;
  /** Events that should count at the same time. With none, the box is handed back. */
  readonly groups: readonly (readonly EventSpec[])[];
  /** Those of them that are in every turn. They must fit at once. */
  readonly pinned?: readonly EventSpec[];
  readonly totals: readonly GroupTotals[];
}

/** One box during a measurement: its counters, the ledgers that their gains go to, and what if it is out of reach. */
export class BoxRun {
  assignment: BoxEvents;
  /** Those that get the gains. A new one joins only when its counters have started. */
  totals: readonly GroupTotals[] = [];
  readonly reservation: CounterReservation;
  readonly scheduler: BoxScheduler;
  private refused: Schedule['refused'] = new Map();
  private plannedRoom = '';
  /** Why the box cannot be used. */
  private outage: NotCountedReason | undefined;
  /** If the cause is that its CPUs are offline: whether they were at the last read already. */
  private absence: 'new' | 'known' | undefined;
  private readNs = 0n;
  private elapsedNs = 0n;

  constructor(
    readonly driver: BoxDriver,
    private readonly registers: RegisterIo,
  ) {
    this.assignment = { driver, groups: [], totals: [] };
    this.reservation = new CounterReservation(driver, registers);
    this.scheduler = new BoxScheduler(this.reservation, registers);
    this.outage = driver.unusable;
  }

  /** Nothing, if the box cannot be used. */
  request(): BoxRequest[] {
    const { driver, groups, pinned } = this.assignment;
    this.scheduler.needsPlan = false;
    const constraints = this.attempt(() => this.scheduler.constraints(groups.flat()));
    if (!constraints) return [];
    this.plannedRoom = constraintsKey(constraints);
    return [{ driver, groups, pinned, constraints, current: this.scheduler.current }];
  }

  adopt(schedule: Schedule): void {
    const { turns, refused } = schedule;
    this.refused = new Map([...refused].map(([key, whyNot]) => [key, this.scheduler.explain(key, whyNot)]));
    for (const ledger of this.assignment.totals)
      ledger.together = turns.some((turn) => ledger.keys.every((key) => turn.some((each) => each.key === key)));
    this.attempt(() => this.scheduler.claim(schedule));
  }

  leave(next: CounterAssignment): void {
    this.attempt(() => this.scheduler.leave(next));
  }

  enter(): void {
    this.attempt(() => this.scheduler.enter());
  }

  /** Reads the counters and nothing else, so that the reads of many boxes fall close together. */
  read(): void {
    const nowNs = this.registers.bus.clock.nowNs();
    this.elapsedNs = nowNs - this.readNs;
    this.readNs = nowNs;
    this.attempt(() => this.scheduler.running.forEach((counter) => counter.read()));
  }

  /**
   * Checks that nobody has meddled with the counters, and credits the ledgers with what `read` found.
   * @param freeze why no count of this interval can be trusted, if so
   */
  accumulate(freeze: NotCountedReason | undefined): void {
    const { scheduler, elapsedNs } = this;
    this.attempt(() => scheduler.inspect());
    const gains = new Map<string, CountDelta | NotCountedReason>([...this.refused, ...scheduler.unseated]);
    for (const counter of scheduler.running) gains.set(counter.placement.key, freeze ?? counter.gain(elapsedNs));
    const outage = this.outageNow();
    for (const ledger of this.totals) {
      if (outage) for (const key of ledger.keys) gains.set(key, outage);
      ledger.record(elapsedNs, gains);
    }
  }

  reenable(): void {
    this.attempt(() => this.scheduler.reenable());
  }

  /** Asks for a new plan if an event has no counter and the box's other owners have changed. */
  reconsider(): void {
    if (this.refused.size === 0) return;
    const constraints = this.attempt(() => this.scheduler.constraints(this.assignment.groups.flat()));
    if (constraints && constraintsKey(constraints) !== this.plannedRoom) this.scheduler.needsPlan = true;
  }

  /** A CPU has no events while it is offline. It had some before it went, and has again when it is back. */
  private outageNow(): NotCountedReason | undefined {
    const { outage, absence } = this;
    if (!outage || !absence) return outage;
    if (this.isOffline) {
      this.absence = 'known';
      return { ...outage, wasOffline: absence === 'known' && this.driver.box.unit.scope === 'thread' };
    }
    releaseAll([this.reservation]);
    this.outage = this.absence = undefined;
    this.scheduler.needsPlan = true;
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
      const whyNot = reasonFor(error);
      // Only a dead box has no error code. It is named, since its events are real and the sum lacks them.
      const reason = `${this.driver.box.name}: ${whyNot.reason}; the other boxes can be counted one by one`;
      this.outage = whyNot.code ? whyNot : { ...whyNot, reason };
      this.scheduler.close();
      this.scheduler.needsPlan = false;
      if (this.isOffline) this.absence = 'new';
      else releaseAll([this.reservation]);
      return undefined;
    }
  }
}

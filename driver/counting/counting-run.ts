import { cached, groupBy, present, unique } from '../../base/collections';
import type { Bus } from '../../pmu/bus/bus';
import type { BoxDriver, HiddenFreeze, Placement } from '../boxes/box-driver';
import { Lifetime } from '../ownership/lifetime';
import type { NotCountedReason } from '../registers/failures';
import type { TurnTiming } from '../plan/timing';
import { conflictDomainOf, plan } from '../plan/plan';
import { RegisterIo } from '../registers/register-io';
import { releaseAll } from '../ownership/counter-reservation';
import { type BoxEvents, BoxRun } from './box-run';
import { RotationTimer, type RotationContext } from './rotation-timer';
import { FreezeDetector } from '../ownership/freeze-detector';

export interface CountingRunOptions {
  readonly timing?: TurnTiming;
  /** Called after each piece of work that a timer does. */
  readonly onWake?: () => void;
}

/** Each plan learns of one refusal at least, so few are needed. The limit is for owners that never hold still. */
const MOST_PLANS = 32;

/** Keeps boxes counting what they are assigned, whatever happens to them, and credits their ledgers. */
export class CountingRun {
  private readonly registers: RegisterIo;
  private readonly lifetime: Lifetime;
  private readonly context: RotationContext;
  private readonly boxes = new Map<BoxDriver, BoxRun>();
  private readonly lanes = new Map<BoxRun, RotationTimer>();
  private readonly witnesses = new Map<HiddenFreeze, FreezeDetector>();
  /** How many gaps each box's witness had found when the box was last read. */
  private readonly gapsSeen = new Map<BoxRun, number>();

  constructor(bus: Bus, { timing = {}, onWake }: CountingRunOptions = {}) {
    this.registers = new RegisterIo(bus);
    this.lifetime = new Lifetime(() => this.release());
    const wake = (lane: RotationTimer): void =>
      this.lifetime.guardInBackground(() => {
        const boxes = [...lane.boxes];
        this.sweep(boxes);
        for (const box of boxes) box.reenable();
        lane.carryOn();
        this.replan(boxes.filter(needsPlan));
        onWake?.();
      });
    this.context = { clock: bus.clock, timing, startNs: bus.clock.nowNs(), wake };
  }

  /** What could not be put back because it was out of reach. */
  get warnings(): string[] {
    return [...this.registers.warnings];
  }

  /** Throws if the run is over: the error that ended it, where there was one. */
  refuseIfOver(): void {
    this.lifetime.refuseIfOver();
  }

  /** Ends the run, and restores the machine, after an access made for it elsewhere has failed. */
  fail(error: unknown): void {
    this.lifetime.fail(error);
  }

  /** Other boxes keep their events, and their rhythm of turns. It gives the time from which new ledgers count. */
  assign(assignments: readonly BoxEvents[]): bigint {
    return this.lifetime.guard(() => {
      const boxes = assignments.map((assignment) => {
        const box = cached(this.boxes, assignment.driver, () => new BoxRun(assignment.driver, this.registers));
        box.assignment = assignment;
        return box;
      });
      return this.replan(boxes);
    });
  }

  /** Brings the ledgers up to now, and gives the time at which it began to read. */
  readAll(): bigint {
    return this.lifetime.guard(() => {
      const boxes = [...this.boxes.values()];
      const readNs = this.sweep(boxes);
      for (const box of boxes) {
        box.reenable();
        box.reconsider();
      }
      this.replan(boxes.filter(needsPlan));
      return readNs;
    });
  }

  /** The counter that has the event now, and what it held when it was last read. */
  counterOf(driver: BoxDriver, key: string): { readonly placement: Placement; readonly last: bigint } | undefined {
    return this.boxes.get(driver)?.scheduler.running.find(({ placement }) => placement.key === key);
  }

  /** Reads the counters for the last time, and restores the machine. It gives the time of that read. */
  stop(): bigint {
    const readNs = this.lifetime.guard(() => this.sweep([...this.boxes.values()]));
    this.lifetime.end();
    return readNs;
  }

  /** Every sweep reads in the same order and does nothing between, so each counter covers the same length of time. */
  private sweep(boxes: readonly BoxRun[]): bigint {
    this.registers.shared.refreshCpus();
    const readNs = this.context.clock.nowNs();
    for (const box of boxes) box.read();
    for (const witness of unique(boxes.map((box) => this.witnessOf(box)))) witness?.look();
    for (const box of boxes) {
      const freeze = this.freezeOf(box);
      if (box.totals.length > 0) box.accumulate(freeze);
    }
    return readNs;
  }

  private replan(changed: readonly BoxRun[]): bigint {
    const { clock } = this.context;
    const beganNs = clock.nowNs();
    if (changed.length === 0) return beganNs;
    const boxes = this.withNeighbours(changed);
    this.sweep(boxes);
    for (const box of boxes) box.reenable();
    for (const box of boxes) box.totals = box.totals.filter((ledger) => box.assignment.totals.includes(ledger));
    const drivers = new Set(boxes.map(({ driver }) => driver));
    for (const witness of this.witnesses.values()) if (witness.driver && drivers.has(witness.driver)) witness.leave();
    let unsettled = boxes;
    for (let plans = 0; plans < MOST_PLANS && unsettled.length > 0; plans++) {
      this.seat(unsettled);
      unsettled = this.withNeighbours(unsettled.filter(needsPlan));
    }
    this.postWitnesses();
    const readNs = clock.nowNs() === beganNs ? beganNs : this.sweep(boxes);
    for (const box of boxes) {
      box.totals = box.assignment.totals;
      this.freezeOf(box);
    }
    for (const lane of unique(boxes.map((box) => this.lanes.get(box)))) lane?.start();
    return readNs;
  }

  private seat(boxes: readonly BoxRun[]): void {
    for (const box of boxes) this.leaveLane(box);
    const planned = plan(boxes.flatMap((box) => box.request())).flatMap(({ drivers, schedule }) => {
      const members = drivers.map((driver) => present(this.boxes.get(driver)));
      const lane = new RotationTimer(members, schedule.turns, this.context);
      for (const box of members) this.lanes.set(box, lane);
      return members.map((box) => ({ box, schedule }));
    });
    for (const { box, schedule } of planned) box.leave(present(schedule.turns[0]));
    for (const { box, schedule } of planned) box.adopt(schedule);
    for (const { box } of planned) if (!needsPlan(box)) box.enter();
  }

  /** Boxes that may have to keep in step are planned together. */
  private withNeighbours(boxes: readonly BoxRun[]): BoxRun[] {
    const domains = new Set(boxes.map(({ driver }) => conflictDomainOf(driver)));
    return [...this.boxes.values()].filter(({ driver }) => domains.has(conflictDomainOf(driver)));
  }

  private postWitnesses(): void {
    const uses = (driver: BoxDriver): boolean => (this.boxes.get(driver)?.reservation.slots.length ?? 0) > 0;
    const needed = groupBy([...this.boxes.keys()].filter(uses), ({ hiddenFreeze }) => hiddenFreeze);
    for (const [freeze, witness] of this.witnesses) if (!needed.has(freeze)) witness.leave();
    const run = { uses, inBackground: (action: () => void) => this.lifetime.guardInBackground(action) };
    for (const freeze of needed.keys())
      if (freeze) cached(this.witnesses, freeze, () => new FreezeDetector(freeze, this.registers, run)).begin();
  }

  private witnessOf({ driver }: BoxRun): FreezeDetector | undefined {
    return driver.hiddenFreeze && this.witnesses.get(driver.hiddenFreeze);
  }

  /** Whether the box's witness has found a gap since this was last asked. */
  private freezeOf(box: BoxRun): NotCountedReason | undefined {
    const witness = this.witnessOf(box);
    if (!witness || witness.gaps === this.gapsSeen.get(box)) return undefined;
    this.gapsSeen.set(box, witness.gaps);
    return witness.whyNot;
  }

  private leaveLane(box: BoxRun): void {
    this.lanes.get(box)?.drop(box);
    this.lanes.delete(box);
  }

  private release(): { error: unknown } | undefined {
    const boxes = [...this.boxes.values()];
    for (const box of boxes) {
      this.leaveLane(box);
      box.scheduler.close();
    }
    for (const witness of this.witnesses.values()) witness.close();
    releaseAll(boxes.map(({ reservation }) => reservation));
    return this.registers.failure;
  }
}

const needsPlan = ({ scheduler }: BoxRun): boolean => scheduler.needsPlan;

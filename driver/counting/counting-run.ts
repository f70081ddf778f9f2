import { cached, groupBy, present, unique } from '../../base/collections';
import type { Bus } from '../../pmu/bus/bus';
import type { BoxDriver, HiddenFreeze, Placement } from '../boxes/box-driver';
import { releaseAll } from '../ownership/counter-reservation';
import { FreezeDetector } from '../ownership/freeze-detector';
import { Lifetime } from '../ownership/lifetime';
import { conflictDomainOf, plan } from '../plan/plan';
import type { TurnTiming } from '../plan/timing';
import type { NotCountedReason } from '../registers/failures';
import { RegisterIo } from '../registers/register-io';
import { type BoxEvents, BoxRun } from './box-run';
import { type RotationContext, RotationTimer } from './rotation-timer';

export interface CountingRunOptions {
  readonly timing?: TurnTiming;
  /** Called each time a timer has read the counters. */
  readonly onWake?: () => void;
}

/** Each failed plan rules out at least one counter, so few are needed. The limit is for owners that keep changing. */
const MOST_PLANS = 32;

/**
 * Keeps boxes counting their events, and keeps the totals. Every read, timer and change of events takes these steps:
 * 1. Read all counts in one pass, so that they cover the same length of time.
 * 2. Check for stolen counters, cleared enables and freezes. Add each increase to its totals, or mark it not counted.
 * 3. Restart the counters that were disabled from outside.
 * 4. Plan again the boxes whose events or constraints have changed, and reprogram them.
 */
export class CountingRun {
  readonly lifetime = new Lifetime(() => this.release());
  readonly registers: RegisterIo;
  private readonly context: RotationContext;
  private readonly boxes = new Map<BoxDriver, BoxRun>();
  private readonly timers = new Map<BoxRun, RotationTimer>();
  private readonly detectors = new Map<HiddenFreeze, FreezeDetector>();
  /** How many gaps each box's freeze detector had found when the box was last read. */
  private readonly gapsSeen = new Map<BoxRun, number>();

  constructor(bus: Bus, { timing = {}, onWake }: CountingRunOptions = {}) {
    this.registers = new RegisterIo(bus);
    const wake = (timer: RotationTimer): void =>
      this.lifetime.guardInBackground(() => {
        const boxes = [...timer.boxes];
        this.readBoxes(boxes);
        for (const box of boxes) box.attempt((scheduler) => scheduler.reenable());
        timer.advance();
        this.replan(boxes.filter(needsPlan));
        onWake?.();
      });
    this.context = { clock: bus.clock, timing, startNs: bus.clock.nowNs(), wake };
  }

  /** Replaces the events of these boxes, and disturbs no other box. Returns the time from which new totals count. */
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

  /** Brings the totals up to date, and returns the time at which the reads began. */
  readAll(): bigint {
    return this.lifetime.guard(() => {
      const boxes = [...this.boxes.values()];
      const readNs = this.readBoxes(boxes);
      for (const box of boxes) {
        box.attempt((scheduler) => scheduler.reenable());
        box.recheckConstraints();
      }
      this.replan(boxes.filter(needsPlan));
      return readNs;
    });
  }

  /** The counter that the event is on now, and its value at the last read. */
  counterOf(driver: BoxDriver, key: string): { readonly placement: Placement; readonly last: bigint } | undefined {
    return this.boxes.get(driver)?.scheduler.running.find(({ placement }) => placement.key === key);
  }

  /** Reads the counters for the last time and restores the machine. Returns the time of that read. */
  stop(): bigint {
    const readNs = this.lifetime.guard(() => this.readBoxes([...this.boxes.values()]));
    this.lifetime.end();
    return readNs;
  }

  private readBoxes(boxes: readonly BoxRun[]): bigint {
    this.registers.shared.refreshCpus();
    const readNs = this.context.clock.nowNs();
    for (const box of boxes) box.read();
    for (const detector of unique(boxes.map((box) => this.detectorOf(box)))) detector?.check();
    for (const box of boxes) {
      const freeze = this.newGapOf(box);
      if (box.totals.length > 0) box.accumulate(freeze);
    }
    return readNs;
  }

  private replan(changed: readonly BoxRun[]): bigint {
    const { clock } = this.context;
    const beganNs = clock.nowNs();
    if (changed.length === 0) return beganNs;
    const boxes = this.withConflicting(changed);
    this.readBoxes(boxes);
    for (const box of boxes) box.attempt((scheduler) => scheduler.reenable());
    for (const box of boxes) box.totals = box.totals.filter((group) => box.assignment.totals.includes(group));
    const drivers = new Set(boxes.map(({ driver }) => driver));
    // The run's events have priority over a freeze detector, which finds another counter afterwards.
    for (const detector of this.detectors.values())
      if (detector.driver && drivers.has(detector.driver)) detector.release();
    let pending = boxes;
    for (let plans = 0; plans < MOST_PLANS && pending.length > 0; plans++) {
      this.program(pending);
      pending = this.withConflicting(pending.filter(needsPlan));
    }
    this.startDetectors();
    // If programming took time, read again, so that the new totals all start at the same moment.
    const readNs = clock.nowNs() === beganNs ? beganNs : this.readBoxes(boxes);
    for (const box of boxes) {
      box.totals = box.assignment.totals;
      this.newGapOf(box);
    }
    for (const timer of unique(boxes.map((box) => this.timers.get(box)))) timer?.start();
    return readNs;
  }

  private program(boxes: readonly BoxRun[]): void {
    for (const box of boxes) this.detachTimer(box);
    const planned = plan(boxes.flatMap((box) => box.request())).flatMap(({ drivers, schedule }) => {
      const members = drivers.map((driver) => present(this.boxes.get(driver)));
      const timer = new RotationTimer(members, schedule.turns, this.context);
      for (const box of members) this.timers.set(box, timer);
      return members.map((box) => ({ box, schedule }));
    });
    for (const { box, schedule } of planned)
      box.attempt((scheduler) => scheduler.scheduleOut(present(schedule.turns[0])));
    for (const { box, schedule } of planned) box.adopt(schedule);
    for (const { box } of planned) if (!needsPlan(box)) box.attempt((scheduler) => scheduler.scheduleIn());
  }

  /** Adds the boxes that can conflict with these, because they must be planned together. */
  private withConflicting(boxes: readonly BoxRun[]): BoxRun[] {
    const domains = new Set(boxes.map(({ driver }) => conflictDomainOf(driver)));
    return [...this.boxes.values()].filter(({ driver }) => domains.has(conflictDomainOf(driver)));
  }

  private startDetectors(): void {
    const uses = (driver: BoxDriver): boolean => (this.boxes.get(driver)?.reservation.slots.length ?? 0) > 0;
    const needed = groupBy([...this.boxes.keys()].filter(uses), ({ hiddenFreeze }) => hiddenFreeze);
    for (const [freeze, detector] of this.detectors) if (!needed.has(freeze)) detector.release();
    const run = { uses, inBackground: (action: () => void) => this.lifetime.guardInBackground(action) };
    for (const freeze of needed.keys())
      if (freeze) cached(this.detectors, freeze, () => new FreezeDetector(freeze, this.registers, run)).start();
  }

  private detectorOf({ driver }: BoxRun): FreezeDetector | undefined {
    return driver.hiddenFreeze && this.detectors.get(driver.hiddenFreeze);
  }

  /** Why the box's counts cannot be trusted, if its freeze detector has found a gap since the last call. */
  private newGapOf(box: BoxRun): NotCountedReason | undefined {
    const detector = this.detectorOf(box);
    if (!detector || detector.gaps === this.gapsSeen.get(box)) return undefined;
    this.gapsSeen.set(box, detector.gaps);
    return detector.whyNot;
  }

  private detachTimer(box: BoxRun): void {
    this.timers.get(box)?.drop(box);
    this.timers.delete(box);
  }

  private release(): { error: unknown } | undefined {
    const boxes = [...this.boxes.values()];
    for (const box of boxes) {
      this.detachTimer(box);
      box.scheduler.close();
    }
    for (const detector of this.detectors.values()) detector.close();
    releaseAll(boxes.map(({ reservation }) => reservation));
    return this.registers.failure;
  }
}

const needsPlan = ({ scheduler }: BoxRun): boolean => scheduler.needsPlan;

import type { Catalog } from '../../events/catalog';
import { cached, groupBy, present } from '../../pmu/base/collections';
import { parsePositiveDurationNs } from '../../pmu/base/duration';
import { at, InputError, refuseUnknownOptions, unknownName } from '../../pmu/base/input-error';
import type { Bus } from '../../pmu/bus';
import type { UnitType } from '../../pmu/unit';
import type { BoxDriver, Discovery } from '../box-driver';
import { Lifetime } from '../lifetime';
import { plan } from '../plan/plan';
import { BoxSelection } from '../selection';
import { Tenancy } from '../tenancy';
import { BoxRun } from './box-run';
import type { Cohort } from './entries';
import { type LaneContext, LaneRun } from './lane-run';
import type { Breakdown, Reading } from './reading';
import { Results } from './results';
import { type Targets, Wanted } from './wanted';

export interface CountRequest extends Targets {
  /** All that are online, by default. A shared counter is used if it serves one of these. */
  readonly cpus?: readonly number[];
  readonly per?: Breakdown;
  /** How long each turn lasts when events must share counters, such as `'4ms'`. */
  readonly turn?: string;
  /** How long the run will be, if known. It only sets the length of a turn: the caller stops the run. */
  readonly duration?: string;
  /** How often `lap` will be called, if known, so that every lap sees every turn. */
  readonly interval?: string;
}

export interface Measurement {
  /** The totals so far. Reading changes nothing. */
  read(): Reading;
  /** What was counted since the last lap, or since the start. */
  lap(): Reading;
  /** Counts more, from now on. The others lose nothing. */
  add(targets: Targets): void;
  /** Frees their counters. Their totals stay in the results. */
  remove(targets: Targets): void;
  /** Restores the machine and gives the totals. Calling it again gives the same totals. */
  stop(): Reading;
}

const BREAKDOWNS: readonly Breakdown[] = ['cpu', 'core', 'socket', 'box'];

export class RunningMeasurement implements Measurement {
  private readonly selection: BoxSelection;
  private readonly wanted: Wanted;
  private readonly tenancy: Tenancy;
  private readonly context: LaneContext;
  private readonly breakdown: Breakdown | undefined;
  private readonly boxes = new Map<BoxDriver, BoxRun>();
  private readonly lanes = new Map<UnitType, LaneRun[]>();
  private planned: readonly Cohort[] = [];
  private lapStartNs: bigint;
  private final: Reading | undefined;

  constructor(bus: Bus, machine: Discovery, catalog: Catalog, request: CountRequest) {
    refuseUnknownOptions(request, ['events', 'metrics', 'cpus', 'per', 'turn', 'duration', 'interval']);
    if (request.per !== undefined && !BREAKDOWNS.includes(request.per))
      throw unknownName('breakdown', request.per, BREAKDOWNS);
    const [turnNs, durationNs, intervalNs] = (['turn', 'duration', 'interval'] as const).map((key) => {
      const text: unknown = request[key];
      if (text !== undefined && typeof text !== 'string')
        throw new InputError(`${key} is a duration with its unit, such as '4ms'`);
      return text === undefined ? undefined : at(key, () => parsePositiveDurationNs(text));
    });
    this.breakdown = request.per;
    this.selection = new BoxSelection(machine, request.cpus);
    this.wanted = new Wanted(catalog, this.selection);
    this.wanted.add(request);
    this.tenancy = new Tenancy(bus, false);
    const lifetime = new Lifetime(() => {
      for (const lane of [...this.lanes.values()].flat()) lane.cancel();
      return this.tenancy.end();
    });
    this.lapStartNs = bus.clock.nowNs();
    this.context = { clock: bus.clock, pace: { turnNs, durationNs, intervalNs }, startNs: this.lapStartNs, lifetime };
    lifetime.guard(() => this.replan());
  }

  read(): Reading {
    return this.final ?? this.reading('whole', this.context.startNs);
  }

  lap(): Reading {
    const reading = this.reading('lap', this.lapStartNs);
    this.lapStartNs += reading.elapsedNs;
    for (const { cohort } of [...this.wanted.events, ...this.wanted.metrics])
      for (const ledger of cohort.ledgers.values()) ledger.startLap();
    return reading;
  }

  add(targets: Targets): void {
    this.change('add', targets);
  }

  remove(targets: Targets): void {
    this.change('remove', targets);
  }

  stop(): Reading {
    if (this.final) return this.final;
    const reading = this.read();
    this.context.lifetime.end();
    return (this.final = reading);
  }

  /** A mistake in the names leaves the measurement running as it was. */
  private change(how: 'add' | 'remove', targets: Targets): void {
    this.context.lifetime.refuseIfOver();
    refuseUnknownOptions(targets, ['events', 'metrics']);
    this.wanted[how](targets);
    this.context.lifetime.guard(() => this.replan());
  }

  private reading(span: 'whole' | 'lap', sinceNs: bigint): Reading {
    const elapsedNs = this.context.clock.nowNs() - sinceNs;
    this.context.lifetime.guard(() => this.boxes.forEach((box) => box.harvest()));
    const results = new Results(this.selection, this.breakdown, span);
    const counts = this.wanted.lines.flatMap((entry) => results.counts(entry));
    return { elapsedNs, counts, metrics: this.wanted.metrics.flatMap((entry) => results.metrics(entry)) };
  }

  /** Only the units whose events changed are planned again, so the others keep their rhythm of turns. */
  private replan(): void {
    const { cohorts } = this.wanted;
    const changed = [
      ...cohorts.filter((cohort) => !this.planned.includes(cohort)),
      ...this.planned.filter((cohort) => !cohorts.includes(cohort)),
    ];
    this.planned = cohorts;
    const runOf = (driver: BoxDriver): BoxRun =>
      cached(this.boxes, driver, () => new BoxRun(driver, this.tenancy, this.context.clock));
    const units = new Set(
      changed.flatMap(({ ledgers }) => [...ledgers.keys()].map((driver) => runOf(driver).driver.box.unit)),
    );
    const affected = [...this.boxes.values()].filter(({ driver }) => units.has(driver.box.unit));

    for (const [unit, runs] of groupBy(affected, ({ driver }) => driver.box.unit)) {
      for (const lane of this.lanes.get(unit) ?? []) lane.cancel();
      for (const run of runs) run.harvest();
      const requests = runs.map(({ driver, current }) => ({
        driver,
        current,
        room: this.tenancy.roomIn(driver),
        groups: cohorts.flatMap(({ eventsIn }) => (eventsIn.has(driver) ? [present(eventsIn.get(driver))] : [])),
      }));
      const lanes = plan(requests).map(({ drivers, schedule }) => {
        for (const driver of drivers)
          runOf(driver).adopt(
            schedule,
            cohorts.flatMap(({ ledgers }) => ledgers.get(driver) ?? []),
          );
        return new LaneRun(drivers.map(runOf), schedule.turns, this.context);
      });
      this.lanes.set(unit, lanes);
      for (const lane of lanes) lane.start();
    }
  }
}

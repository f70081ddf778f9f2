import { present, unique } from '../../base/collections';
import { refuseUnknownOptions, unknownName } from '../../base/input/input-error';
import type { Catalog } from '../../events/catalog';
import { type Bus, BusError } from '../../pmu/bus/bus';
import type { Discovery } from '../discovery/discover';
import { BoxSelection } from '../discovery/selection';
import { cycleClocksOf } from '../ownership/lost-cycles-detector';
import { neverPolls, timingOf } from '../plan/timing';
import { CountingRun } from './counting-run';
import type { EventGroup } from './event-group';
import type { Breakdown, Reading } from './reading';
import { RequestedTargets, type Targets } from './requested-targets';
import { ResultBuilder } from './result-builder';

export interface CountRequest extends Targets {
  /** The default is every online CPU. A shared counter is used if it serves at least one of these. */
  readonly cpus?: readonly number[];
  readonly per?: Breakdown;
  /** How long each turn lasts when events must share counters, such as `'4ms'`. */
  readonly turn?: string;
  /** If the run's length is unknown, turns grow from this length. The default is `'1ms'`. */
  readonly firstTurn?: string;
  /** The time between two checks for a disturbance. The default is a little under 1% of an interval. */
  readonly poll?: string;
  /** How long the run will be, if known. It only paces the turns and the polls: the caller stops the run. */
  readonly duration?: string;
  /** How often `lap` will be called, if known, so that every lap sees every turn. */
  readonly interval?: string;
}

export interface Measurement {
  /** Returns the totals so far. Reading changes nothing. */
  read(): Reading;
  /** Returns what was counted since the last lap, or since the start. */
  lap(): Reading;
  /** Starts counting more events or metrics. Those that are already running lose no counts. */
  add(targets: Targets): void;
  /** Stops counting these events or metrics, and frees their counters. Their totals stay in the results. */
  remove(targets: Targets): void;
  /** Restores the machine and returns the totals. Calling it again returns the same totals. */
  stop(): Reading;
}

const BREAKDOWNS: readonly Breakdown[] = ['cpu', 'core', 'socket', 'box'];

export class RunningMeasurement implements Measurement {
  private readonly selection: BoxSelection;
  private readonly requested: RequestedTargets;
  private readonly counters: CountingRun;
  private readonly breakdown: Breakdown | undefined;
  private planned: readonly EventGroup[] = [];
  private readonly startNs: bigint;
  private lapStartNs: bigint;
  private final: Reading | undefined;

  constructor(bus: Bus, machine: Discovery, catalog: Catalog, request: CountRequest) {
    refuseUnknownOptions(request, [
      'events',
      'metrics',
      'cpus',
      'per',
      'turn',
      'firstTurn',
      'poll',
      'duration',
      'interval',
    ]);
    if (request.per !== undefined && !BREAKDOWNS.includes(request.per))
      throw unknownName('breakdown', request.per, BREAKDOWNS);
    const timing = timingOf(request);
    this.breakdown = request.per;
    this.selection = new BoxSelection(machine, request.cpus);
    this.requested = new RequestedTargets(catalog, this.selection);
    this.requested.add(request);
    this.counters = new CountingRun(bus, timing, neverPolls(timing) ? undefined : cycleClocksOf(machine, catalog));
    this.startNs = this.lapStartNs = this.assign();
    this.counters.startInterval(this.startNs);
  }

  read(): Reading {
    return this.final ?? this.reading('whole', this.counters.readAll() - this.startNs);
  }

  lap(): Reading {
    const reading = this.reading('lap', this.counters.readAll() - this.lapStartNs);
    this.lapStartNs += reading.elapsedNs;
    this.counters.startLap(this.lapStartNs);
    for (const { group } of [...this.requested.events, ...this.requested.metrics])
      for (const totals of group.totals.values()) totals.startLap();
    return reading;
  }

  add(targets: Targets): void {
    this.change('add', targets);
  }

  remove(targets: Targets): void {
    this.change('remove', targets);
  }

  stop(): Reading {
    return (this.final ??= this.reading('whole', this.counters.stop() - this.startNs));
  }

  /** A wrong name leaves the measurement running as it was, but a failed access ends it. */
  private change(how: 'add' | 'remove', targets: Targets): void {
    this.counters.lifetime.refuseIfOver();
    refuseUnknownOptions(targets, ['events', 'metrics']);
    try {
      this.requested[how](targets);
    } catch (error) {
      if (error instanceof BusError) this.counters.lifetime.fail(error);
      throw error;
    }
    const fromNs = this.assign();
    if (how === 'add') this.counters.startInterval(fromNs);
  }

  private reading(span: 'whole' | 'lap', elapsedNs: bigint): Reading {
    const results = new ResultBuilder(this.selection, this.breakdown, span);
    const warnings = [...this.counters.registers.warnings];
    return {
      elapsedNs,
      counts: this.requested.lines.flatMap((entry) => results.counts(entry)),
      metrics: this.requested.metrics.flatMap((entry) => results.metrics(entry)),
      ...(warnings.length > 0 && { warnings }),
    };
  }

  /** Assigns only the boxes whose events changed, so that the turns of the other boxes are not disturbed. */
  private assign(): bigint {
    const { groups } = this.requested;
    const changed = [
      ...groups.filter((group) => !this.planned.includes(group)),
      ...this.planned.filter((group) => !groups.includes(group)),
    ];
    this.planned = groups;
    return this.counters.assign(
      unique(changed.flatMap(({ totals }) => [...totals.keys()])).map((driver) => {
        const here = groups.filter(({ totals }) => totals.has(driver));
        return {
          driver,
          groups: here.map(({ eventsIn }) => present(eventsIn.get(driver))),
          totals: here.map(({ totals }) => present(totals.get(driver))),
        };
      }),
    );
  }
}

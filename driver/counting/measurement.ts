import type { Catalog } from '../../events/catalog';
import { present, unique } from '../../base/collections';
import { parsePositiveDurationNs } from '../../base/duration';
import { at, InputError, refuseUnknownOptions, unknownName } from '../../base/input/input-error';
import { type Bus, BusError } from '../../pmu/bus/bus';
import type { Discovery } from '../discovery/discover';
import type { TurnTiming } from '../plan/timing';
import { BoxSelection } from '../discovery/selection';
import { CountingRun } from './counting-run';
import type { EventGroup } from './event-group';
import type { Breakdown, Reading } from './reading';
import { ResultBuilder } from './result-builder';
import { type Targets, RequestedTargets } from './requested-targets';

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

function paceOf(request: CountRequest): TurnTiming {
  const [turnNs, durationNs, intervalNs] = (['turn', 'duration', 'interval'] as const).map((key) => {
    const text: unknown = request[key];
    if (text !== undefined && typeof text !== 'string')
      throw new InputError(`${key} is a duration with its unit, such as '4ms'`);
    return text === undefined ? undefined : at(key, () => parsePositiveDurationNs(text));
  });
  return { turnNs, durationNs, intervalNs };
}

export class RunningMeasurement implements Measurement {
  private readonly selection: BoxSelection;
  private readonly wanted: RequestedTargets;
  private readonly counters: CountingRun;
  private readonly breakdown: Breakdown | undefined;
  private planned: readonly EventGroup[] = [];
  private readonly startNs: bigint;
  private lapStartNs: bigint;
  private final: Reading | undefined;

  constructor(bus: Bus, machine: Discovery, catalog: Catalog, request: CountRequest) {
    refuseUnknownOptions(request, ['events', 'metrics', 'cpus', 'per', 'turn', 'duration', 'interval']);
    if (request.per !== undefined && !BREAKDOWNS.includes(request.per))
      throw unknownName('breakdown', request.per, BREAKDOWNS);
    const timing = paceOf(request);
    this.breakdown = request.per;
    this.selection = BoxSelection.of(machine, request.cpus);
    this.wanted = new RequestedTargets(catalog, this.selection);
    this.wanted.add(request);
    this.counters = new CountingRun(bus, { timing });
    this.startNs = this.lapStartNs = this.assign();
  }

  read(): Reading {
    return this.final ?? this.reading('whole', this.counters.readAll() - this.startNs);
  }

  lap(): Reading {
    const reading = this.reading('lap', this.counters.readAll() - this.lapStartNs);
    this.lapStartNs += reading.elapsedNs;
    for (const { group } of [...this.wanted.events, ...this.wanted.metrics])
      for (const ledger of group.totals.values()) ledger.startLap();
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

  /** A mistake in the names leaves the measurement running as it was. */
  private change(how: 'add' | 'remove', targets: Targets): void {
    this.counters.refuseIfOver();
    refuseUnknownOptions(targets, ['events', 'metrics']);
    try {
      this.wanted[how](targets);
    } catch (error) {
      if (error instanceof BusError) this.counters.fail(error);
      throw error;
    }
    this.assign();
  }

  private reading(span: 'whole' | 'lap', elapsedNs: bigint): Reading {
    const results = new ResultBuilder(this.selection, this.breakdown, span);
    const { warnings } = this.counters;
    return {
      elapsedNs,
      counts: this.wanted.lines.flatMap((entry) => results.counts(entry)),
      metrics: this.wanted.metrics.flatMap((entry) => results.metrics(entry)),
      ...(warnings.length > 0 && { warnings }),
    };
  }

  /** Only the boxes whose events changed are planned again, so the others keep their rhythm of turns. */
  private assign(): bigint {
    const { groups: cohorts } = this.wanted;
    const changed = [
      ...cohorts.filter((group) => !this.planned.includes(group)),
      ...this.planned.filter((group) => !cohorts.includes(group)),
    ];
    this.planned = cohorts;
    return this.counters.assign(
      unique(changed.flatMap(({ totals }) => [...totals.keys()])).map((driver) => {
        const here = cohorts.filter(({ totals }) => totals.has(driver));
        return {
          driver,
          groups: here.map(({ eventsIn }) => present(eventsIn.get(driver))),
          totals: here.map(({ totals }) => present(totals.get(driver))),
        };
      }),
    );
  }
}

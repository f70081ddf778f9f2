import type { Catalog } from '../../events/catalog';
import { present, unique } from '../../base/collections';
import { parsePositiveDurationNs } from '../../base/duration';
import { at, InputError, refuseUnknownOptions, unknownName } from '../../base/input/input-error';
import { type Bus, BusError } from '../../pmu/bus/bus';
import type { Discovery } from '../discover';
import type { Pace } from '../plan/pace';
import { BoxSelection } from '../selection';
import { Counters } from './counters';
import type { Cohort } from './entries';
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

function paceOf(request: CountRequest): Pace {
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
  private readonly wanted: Wanted;
  private readonly counters: Counters;
  private readonly breakdown: Breakdown | undefined;
  private planned: readonly Cohort[] = [];
  private readonly startNs: bigint;
  private lapStartNs: bigint;
  private final: Reading | undefined;

  constructor(bus: Bus, machine: Discovery, catalog: Catalog, request: CountRequest) {
    refuseUnknownOptions(request, ['events', 'metrics', 'cpus', 'per', 'turn', 'duration', 'interval']);
    if (request.per !== undefined && !BREAKDOWNS.includes(request.per))
      throw unknownName('breakdown', request.per, BREAKDOWNS);
    const pace = paceOf(request);
    this.breakdown = request.per;
    this.selection = BoxSelection.of(machine, request.cpus);
    this.wanted = new Wanted(catalog, this.selection);
    this.wanted.add(request);
    this.counters = new Counters(bus, { pace });
    this.startNs = this.lapStartNs = this.assign();
  }

  read(): Reading {
    return this.final ?? this.reading('whole', this.counters.harvest() - this.startNs);
  }

  lap(): Reading {
    const reading = this.reading('lap', this.counters.harvest() - this.lapStartNs);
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
    const results = new Results(this.selection, this.breakdown, span);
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
    const { cohorts } = this.wanted;
    const changed = [
      ...cohorts.filter((cohort) => !this.planned.includes(cohort)),
      ...this.planned.filter((cohort) => !cohorts.includes(cohort)),
    ];
    this.planned = cohorts;
    return this.counters.assign(
      unique(changed.flatMap(({ ledgers }) => [...ledgers.keys()])).map((driver) => {
        const here = cohorts.filter(({ ledgers }) => ledgers.has(driver));
        return {
          driver,
          groups: here.map(({ eventsIn }) => present(eventsIn.get(driver))),
          ledgers: here.map(({ ledgers }) => present(ledgers.get(driver))),
        };
      }),
    );
  }
}

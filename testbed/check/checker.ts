import type { Catalog } from '../../events/catalog';
import { parseEventList } from '../../events/event-list';
import { refuseUnknownOptions, unknownName } from '../../base/input/input-error';
import { registerValue } from '../../base/numbers';
import type { Traffic } from '../../pmu/bus/traffic';
import type { MachineSpec } from '../../machines/machine-spec';
import { type CheckCoverage, PERF_AGENT } from './coverage';
import { decoded } from './describe';
import { Tracker } from './shadow/tracker';
import { combined, withEveryHook } from './dispatch';
import type { Finding } from './finding';
import { Reporter } from './reporter';
import type { Hooks, Rule } from './rule';
import { rules } from './rules';
import { accessToAbsentBox } from './rules/topology/access-to-absent-box';
import { type RunInfo, Shadow } from './shadow/shadow';
import type { ModelView } from './model-view';
import { onEachCoreType } from '../../events/event-spec';

/** The machine that the traffic ran on. A `SimulatedMachine` fits this type. */
export interface CheckedMachine {
  readonly spec: MachineSpec;
  readonly catalog: Catalog;
}

export interface CheckOptions {
  /** Rules to leave out, by name. `erratum-exposed` stands for every erratum. */
  readonly ignore?: readonly string[];
  /** Whether the traffic covers only part of a run, as a kernel's trace does. */
  readonly excerpt?: boolean;
  /** The events that the software was asked to count, as event strings or lists of them. */
  readonly events?: readonly string[];
  /** The sampling period that the software was asked for. */
  readonly period?: bigint | number;
}

export const CHECK_OPTIONS: readonly (keyof CheckOptions)[] = ['ignore', 'excerpt', 'events', 'period'];

export interface TrafficSource {
  readonly model?: ModelView;
  /** A script cannot handle an error, so each access that fails in a script is a mistake. */
  readonly isScript?: boolean;
  /** Whether the software may report a requested event as not counted, and so never program it. */
  readonly mayOmitEvents?: boolean;
}

const namesOf = ({ name }: Rule): string[] => [name, name.replace(/:.*/, '')];

function chosenRules(ignore: readonly string[]): readonly Rule[] {
  if (ignore.length === 0) return rules;
  const names = new Set(rules.flatMap(namesOf));
  const ignored = ignore.map((name) => name.trim().toLowerCase());
  for (const name of ignored)
    if (!names.has(name)) throw unknownName('rule', name, names, "'pmulab list rules' shows them");
  return rules.filter((rule) => !namesOf(rule).some((name) => ignored.includes(name)));
}

/** Reads register traffic as it comes, in bounded memory, and reports what is wrong with it. */
export class Checker {
  private readonly reporter: Reporter;
  private readonly rules: readonly Rule[];
  private readonly run: RunInfo;
  private tracker: Tracker;
  private readonly counts = { reads: 0, writes: 0, unmodelled: 0, perfWrites: 0 };

  constructor(
    { spec, catalog }: CheckedMachine,
    report: (finding: Finding) => void,
    options: CheckOptions = {},
    { model, isScript = false, mayOmitEvents = false }: TrafficSource = {},
  ) {
    refuseUnknownOptions(options, CHECK_OPTIONS);
    const { ignore = [], excerpt: isExcerpt = false, events = [], period } = options;
    this.reporter = new Reporter(report);
    this.rules = chosenRules(ignore);
    this.run = {
      spec,
      catalog,
      model,
      isExcerpt,
      isScript,
      mayOmitEvents,
      requested: events.flatMap((list) => parseEventList(catalog, list).flat().flatMap(onEachCoreType)),
      period: period === undefined ? undefined : registerValue(period, 64),
    };
    this.tracker = this.begin(this.run);
  }

  coverage(): CheckCoverage {
    return { ...this.counts };
  }

  get shadow(): Shadow {
    return this.tracker.shadow;
  }

  /** @param line the line in the file; by default, the number of the software's reads and writes so far */
  push(traffic: Traffic, line?: number): void {
    const { counts } = this;
    if (traffic.kind === 'read' && traffic.agent === undefined) counts.reads++;
    else if (traffic.kind === 'write' && traffic.agent === undefined) counts.writes++;
    else if (traffic.kind === 'write' && traffic.agent === PERF_AGENT) counts.perfWrites++;
    this.tracker.push(traffic, line ?? counts.reads + counts.writes);
  }

  /** Advances the time when no access does so, as at the end of a run. */
  passTime(nowNs: bigint): void {
    this.tracker.passTime(nowNs);
  }

  /** Marks a wait in a script. The waits of other inputs are inferred from their timestamps. */
  wait(): void {
    this.tracker.wait();
  }

  /** Reports a script line that names a missing PCI device. No rule sees such a line, and it counts as a failed read. */
  reportMissingDevice(line: number, message: string): void {
    this.counts.reads++;
    if (this.rules.includes(accessToAbsentBox)) this.reporter.report(accessToAbsentBox, { line }, message);
  }

  /** Starts again with no known state. Call it where traffic was lost, since any register may have changed. */
  forget(): void {
    this.tracker = this.begin({ ...this.run, model: undefined, isExcerpt: true });
  }

  /** Runs the rules about what a run leaves behind, unless the traffic was cut short. */
  end({ isCut = false } = {}): void {
    this.tracker.end(isCut);
    this.reporter.close();
  }

  private begin(run: RunInfo): Tracker {
    const { reporter } = this;
    const shadow = new Shadow(run);
    const hooks = this.rules.map((rule) =>
      rule.watch({
        shadow,
        report: (at, message, overrides) =>
          reporter.report(rule, at, message, overrides, 'transfer' in at ? () => decoded(shadow, at) : undefined),
        hasFinding: (step) => reporter.hasFinding(step),
      }),
    );
    const countUnmodelled: Hooks = {
      failedOrUnknown: ({ transfer }) => {
        if (!transfer.error && transfer.space === 'msr') this.counts.unmodelled++;
      },
    };
    return new Tracker(shadow, withEveryHook(combined([...hooks, countUnmodelled])));
  }
}

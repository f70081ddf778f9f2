import { chooseFaults, faultText } from '../../sim';
import type { DriverAdapter } from './adapter';
import { contract } from './properties/contract';
import { countsWhenItCan } from './properties/counts-when-it-can';
import { exactCount } from './properties/exact-count';
import { honestMultiplexing } from './properties/honest-multiplexing';
import { ownersUndisturbed, restored } from './properties/restored';
import { noFindings } from './properties/no-findings';
import type { Property } from './properties/property';
import { readsChangeNothing } from './properties/reads-change-nothing';
import { sampleCount } from './properties/sample-count';
import type { Scenario } from './scenario';
import { runTrial } from './trial/run-trial';
import type { Trial, TrialRunner } from './trial/trial';

/** A case fails at the first property that it violates, so each property may assume that the earlier ones hold. */
export const properties: readonly Property[] = [
  contract,
  exactCount,
  sampleCount,
  honestMultiplexing,
  countsWhenItCan,
  ownersUndisturbed,
  restored,
  readsChangeNothing,
  noFindings,
];

export interface CaseResult<Kind extends Trial = Trial> {
  readonly trial: Kind;
  readonly violated?: { readonly property: string; readonly message: string };
}

export function judge<Kind extends Trial>(trial: Kind, rerun: TrialRunner, checked = properties): CaseResult<Kind> {
  for (const property of checked) {
    const message = property.check(trial, rerun);
    if (message !== undefined) return { trial, violated: { property: property.name, message } };
  }
  return { trial };
}

export type CaseRunner = (scenario: Scenario) => CaseResult;

export function caseRunner(adapter: DriverAdapter, timeoutMs: number): CaseRunner {
  const run: TrialRunner = (scenario) => runTrial(adapter, scenario, timeoutMs);
  return (scenario) => judge(run(scenario), run);
}

/** Work that needs scenarios run: it yields each one, and is given the result. So the runner may be asynchronous. */
export type CaseSteps<Kind extends Trial> = Generator<Scenario, CaseResult<Kind>, CaseResult<Kind>>;

export function runSteps(steps: CaseSteps<Trial>, run: CaseRunner): CaseResult {
  let step = steps.next();
  while (!step.done) step = steps.next(run(step.value));
  return step.value;
}

/**
 * The number of accesses that a driver makes is not known when a scenario is drawn. If `fail-access` or `drop-write`
 * was set for an access after the last, this moves it into the run. Every access is then equally likely to fail,
 * including those that restore the machine.
 */
function withFaultsInRange({ scenario, machine, traffic }: Trial): Scenario | undefined {
  const own = traffic.filter((each) => 'space' in each && each.agent === undefined);
  const totals = new Map([
    ['fail-access', own.length],
    ['drop-write', own.filter(({ kind }) => kind === 'write').length],
  ]);
  const chosen = chooseFaults(scenario.faults);
  const faults = chosen.map(({ kind, value }) => {
    const total = totals.get(kind.name) ?? 0;
    if (total === 0 || machine.faults.triggered.has(kind.name)) return faultText({ kind, value });
    return faultText({ kind, value: String((Number(machine.faults.valueFor(kind.name)) % total) + 1) });
  });
  return faults.join() === chosen.map(faultText).join() ? undefined : { ...scenario, faults };
}

/**
 * Runs a scenario, and runs it again if a fault had to be moved into range.
 * @param pinned the faults that the user chose, whose values must not change
 */
export function* runCase<Kind extends Trial>(scenario: Scenario, pinned: readonly string[] = []): CaseSteps<Kind> {
  const first = yield scenario;
  const moved = first.violated ? undefined : withFaultsInRange(first.trial);
  const keepsPinned = chooseFaults(pinned).every((fault) => !fault.value || moved?.faults.includes(faultText(fault)));
  return moved && keepsPinned ? yield moved : first;
}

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
import type { Trial } from './trial/trial';

/** A case fails by the first that it breaks. Each may rely on those before it. */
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

export interface CaseResult {
  readonly trial: Trial;
  readonly violated?: { readonly property: string; readonly message: string };
}

export type CaseRunner = (scenario: Scenario) => CaseResult;

export function caseRunner(adapter: DriverAdapter, timeoutMs: number): CaseRunner {
  const run = (scenario: Scenario): Trial => runTrial(adapter, scenario, timeoutMs);
  return (scenario) => {
    const trial = run(scenario);
    for (const property of properties) {
      const message = property.check(trial, run);
      if (message !== undefined) return { trial, violated: { property: property.name, message } };
    }
    return { trial };
  };
}

/**
 * Nobody knows beforehand how many accesses a driver makes. A failure that was set for one past its last is moved
 * into the run, so that it is as likely to meet any access as any other, those that restore included.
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
    if (total === 0 || machine.faults.struck.has(kind.name)) return faultText({ kind, value });
    return faultText({ kind, value: String((Number(machine.faults.valueFor(kind.name)) % total) + 1) });
  });
  return faults.join() === chosen.map(faultText).join() ? undefined : { ...scenario, faults };
}

/** @param pinned faults whose values the user chose, and which therefore stay as they are */
export function runCase(run: CaseRunner, scenario: Scenario, pinned: readonly string[] = []): CaseResult {
  const first = run(scenario);
  const moved = first.violated ? undefined : withFaultsInRange(first.trial);
  const keepsPinned = chooseFaults(pinned).every((fault) => !fault.value || moved?.faults.includes(faultText(fault)));
  return moved && keepsPinned ? run(moved) : first;
}

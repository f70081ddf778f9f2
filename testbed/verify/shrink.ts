import { isDeepStrictEqual } from 'node:util';
import { ifValid } from '../../base/input/input-error';
import { builtInName } from '../../base/input/fixtures';
import { consistent } from './arbitraries/operations';
import { fitted } from './command/placeholders';
import type { CaseResult, CaseSteps } from './run-case';
import { isSampling, type Operation, type Scenario, totalNs, type WorkloadChoice } from './scenario';
import type { CampaignScope } from './scope';
import { machineFor } from './trial/run-trial';
import type { Trial } from './trial/trial';

type Settings = Readonly<Record<string, unknown>>;

const withoutEach = <T>(items: readonly T[]): T[][] => items.map((_, index) => items.toSpliced(index, 1));

/** Each item alone, then all but each. */
const sublists = <T>(items: readonly T[]): T[][] =>
  items.length < 2 ? [] : [...items.map((item) => [item]), ...(items.length > 2 ? withoutEach(items) : [])];

const withoutKey = <T extends object>(record: T, key: string): T =>
  Object.fromEntries(Object.entries(record).filter(([name]) => name !== key)) as T;

const withoutEachKey = (settings: Settings, kept: readonly string[]): Settings[] =>
  Object.keys(settings).flatMap((key) => (kept.includes(key) ? [] : [withoutKey(settings, key)]));

/** Numbers that have only one nonzero digit, to try in place of `value`. The smaller ones come first. */
function rounderNumbers(value: bigint): bigint[] {
  const digits = String(value).length;
  const power = (exponent: number): bigint => 10n ** BigInt(Math.max(exponent, 0));
  const [step, first] = [power(digits - 1), value / power(digits - 1)];
  const smaller = [
    1n,
    power(digits >> 1),
    power(digits - 3),
    power(digits - 2),
    5n * power(digits - 2),
    step,
    first === 1n ? 9n * power(digits - 2) : (first - 1n) * step,
    first * step,
  ];
  // Rounding up cannot loop forever, because a round number is never rounded up again.
  const above = value % step === 0n ? [] : [(first + 1n) * step];
  return [...new Set(smaller.filter((each) => each > 0n && each < value)), ...above];
}

function* fewerOperations({ operations }: Scenario): Generator<readonly Operation[]> {
  if (operations.length > 1) yield [{ kind: 'advance', ns: totalNs(operations) }];
  yield* withoutEach(operations);
}

function* simplerWorkloads(workload: WorkloadChoice): Generator<WorkloadChoice> {
  if (workload !== 'mixed') yield 'mixed';
  if (typeof workload === 'string') return;
  const phases = Array.isArray(workload.phases) ? (workload.phases as Settings[]) : [];
  for (const phase of phases) yield { extends: 'mixed', ...withoutKey(phase, 'duration') };
  yield* withoutEachKey(workload, ['extends']);
}

/** The preset is tried first, because a failure that needs only `--machine zen5` is the easiest to reproduce. */
function* simplerMachines({ machine }: Scenario, { machines }: CampaignScope): Generator<Scenario['machine']> {
  if (typeof machine === 'string' || machines.includes(machine)) return;
  yield builtInName('machine', machine.extends) ?? machine;
  yield* withoutEachKey(machine, ['extends', 'sockets', 'cores', 'smt']);
  for (const key of ['sockets', 'cores']) if (machine[key] !== 1) yield { ...machine, [key]: 1 };
  if (machine.smt === true) yield { ...machine, smt: false };
}

function* changes(scenario: Scenario, scope: CampaignScope): Generator<Partial<Scenario>> {
  const { request, operations, faults, workload } = scenario;
  if (!scope.faults)
    for (const fewer of [...(faults.length > 1 ? [[]] : []), ...withoutEach(faults)]) yield { faults: fewer };
  for (const events of sublists(request.events)) yield { request: { ...request, events } };
  for (const cpus of sublists(request.cpus)) yield { request: { ...request, cpus } };
  for (const fewer of fewerOperations(scenario)) yield { operations: fewer };
  for (const step of operations)
    if (step.kind === 'add' && !request.events.includes(step.event))
      yield { request: { ...request, events: [step.event] }, operations: operations.filter((other) => other !== step) };
  for (const key of ['per', 'freeze', 'turn', 'poll']) if (key in request) yield { request: withoutKey(request, key) };
  if (scenario.headStartNs > 0n) yield { headStartNs: 0n };
  if (scope.workload === undefined) for (const simpler of simplerWorkloads(workload)) yield { workload: simpler };
  if (request.cpus.length === 1 && request.cpus[0] !== 0) yield { request: { ...request, cpus: [0] } };
  for (const machine of simplerMachines(scenario, scope)) yield { machine };
  for (const [index, step] of operations.entries())
    if (step.kind === 'advance')
      for (const ns of rounderNumbers(step.ns)) yield { operations: operations.with(index, { ...step, ns }) };
  if (isSampling(request))
    for (const period of rounderNumbers(request.period)) yield { request: { ...request, period } };
  if (scenario.seed !== 1) yield { seed: 1 };
}

function isPossible(scenario: Scenario, { longestNs }: CampaignScope): boolean {
  const online = ifValid(() => machineFor(scenario).bus.onlineCpus());
  if (!online) return false;
  return totalNs(scenario.operations) <= longestNs && scenario.request.cpus.every((cpu) => online.includes(cpu));
}

/**
 * Scenarios that are one step simpler than this one, the largest simplification first. Each is built on demand, and is
 * `undefined` if it turns out to be invalid or outside the scope.
 */
export const shrinkCandidates = (scenario: Scenario, scope: CampaignScope): (() => Scenario | undefined)[] =>
  [...changes(scenario, scope)].map((change) => () => {
    const changed = ifValid(() => fitted({ ...scenario, ...change }, scope));
    if (!changed || isDeepStrictEqual(changed, scenario) || !isPossible(changed, scope)) return undefined;
    return { ...changed, operations: consistent(changed.operations, changed.request.events) };
  });

const MAX_SHRINK_TRIES = 600;
const MAX_SHRINK_MS = 30_000;

/**
 * Tries simpler scenarios in turn, and continues from each one that violates the same property. It stops when no
 * candidate does, or when it runs out of tries or time.
 */
export function* shrink<Kind extends Trial>(scope: CampaignScope, first: CaseResult<Kind>): CaseSteps<Kind> {
  const deadline = performance.now() + MAX_SHRINK_MS;
  let best = first;
  let candidates = first.trial.timedOut ? [] : shrinkCandidates(first.trial.scenario, scope);
  let [index, rejected] = [0, 0];
  for (let tries = 0; rejected < candidates.length && tries < MAX_SHRINK_TRIES; tries++) {
    if (performance.now() > deadline) break;
    index %= candidates.length;
    const candidate = candidates[index]?.();
    const result = candidate && (yield candidate);
    if (result && result.violated?.property === first.violated?.property && !result.trial.timedOut) {
      [best, candidates, rejected] = [result, shrinkCandidates(result.trial.scenario, scope), 0];
    } else {
      index++;
      rejected++;
    }
  }
  return best;
}

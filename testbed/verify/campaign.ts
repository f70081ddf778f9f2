import { parseTimeoutMs } from '../../base/duration';
import { at, InputError, refuseUnknownOptions } from '../../base/input/input-error';
import type { DriverAdapter } from './adapter';
import { caseGenerator } from './cases';
import { checkedAdapter } from './check-adapter';
import { type Failure, failureOf } from './failure';
import { type CaseRunner, runCase, caseRunner, type CaseResult } from './run-case';
import { type Narrowing, NARROWING_KEYS, type CampaignScope, scopeOf } from './scope';
import { shrinkCandidates } from './shrink';
import { type CampaignSummary, SummaryBuilder } from './summary';

export interface VerifyOptions extends Narrowing {
  /** The default is 200. */
  readonly runs?: number;
  /** The default is 1. */
  readonly seed?: number | bigint;
  /** `[i, n]` runs the i-th of n parts, from 1. Together the parts are the whole campaign. */
  readonly shard?: readonly [index: number, count: number];
  /** Runs only the case with this number, from 1. */
  readonly case?: number;
  /** A case that takes longer than this in real time counts as a hang. The default is `'30s'`. */
  readonly timeout?: string;
  readonly onProgress?: (done: number, total: number) => void;
}

export interface Report extends CampaignSummary {
  /** The first case that failed, after shrinking. The campaign ends at that case. */
  readonly failure?: Failure;
}

export const DEFAULT_RUNS = 200;
export const DEFAULT_TIMEOUT = '30s';
const MAX_SHRINK_TRIES = 600;
const MAX_SHRINK_MS = 30_000;

function positive(name: string, value: unknown): number {
  if (Number.isSafeInteger(value) && (value as number) > 0) return value as number;
  throw new InputError(`${name} is a whole number from 1 up, not ${String(value)}`);
}

export const timeoutMsOf = (timeout = DEFAULT_TIMEOUT): number => at('timeout', () => parseTimeoutMs(timeout));

/** The first and the last case to run. A shard is a run of consecutive cases, so that it covers every machine. */
function caseRange({ runs = DEFAULT_RUNS, shard = [1, 1], case: only }: VerifyOptions): [first: number, last: number] {
  const total = BigInt(positive('runs', runs));
  const [index, count] = [positive('a shard', shard[0]), positive('the number of shards', shard[1])];
  if (index > count) throw new InputError(`there is no shard ${index} of ${count}`);
  if (only !== undefined) return [positive('a case', only), only];
  const endOf = (part: number): number => Number((total * BigInt(part)) / BigInt(count));
  if (endOf(index - 1) === endOf(index))
    throw new InputError(`shard ${index} of ${count} has none of the ${runs} cases; use fewer shards, or more runs`);
  return [endOf(index - 1) + 1, endOf(index)];
}

/**
 * Tries simpler scenarios in turn, and continues from each one that violates the same property. It stops when no
 * candidate does, or when it runs out of tries or time.
 */
function shrink(run: CaseRunner, scope: CampaignScope, first: CaseResult): CaseResult {
  const deadline = performance.now() + MAX_SHRINK_MS;
  let best = first;
  let candidates = first.trial.timedOut ? [] : shrinkCandidates(first.trial.scenario, scope);
  let [index, rejected] = [0, 0];
  for (let tries = 0; rejected < candidates.length && tries < MAX_SHRINK_TRIES; tries++) {
    if (performance.now() > deadline) break;
    index %= candidates.length;
    const candidate = candidates[index]?.();
    const result = candidate && run(candidate);
    if (result && result.violated?.property === first.violated?.property && !result.trial.timedOut) {
      [best, candidates, rejected] = [result, shrinkCandidates(result.trial.scenario, scope), 0];
    } else {
      index++;
      rejected++;
    }
  }
  return best;
}

/** Runs a driver through a seeded series of cases, and checks every property in each. */
export function verifyDriver(driver: DriverAdapter, options: VerifyOptions = {}): Report {
  refuseUnknownOptions(options, [...NARROWING_KEYS, 'runs', 'seed', 'shard', 'case', 'timeout', 'onProgress']);
  const { seed = 1, onProgress, machines, faults, workload } = options;
  const adapter = checkedAdapter(driver);
  const [first, last] = caseRange(options);
  const scope = scopeOf(adapter, { machines, faults, workload });
  const run = caseRunner(adapter, timeoutMsOf(options.timeout));
  const [scenarioOf, totals] = [caseGenerator(scope, seed), new SummaryBuilder()];
  for (let number = first; number <= last; number++) {
    onProgress?.(number - first, last - first + 1);
    const result = runCase(run, scenarioOf(number), faults);
    if (result.violated) return { ...totals.summary(), failure: failureOf(shrink(run, scope, result), number) };
    totals.add(result.trial);
  }
  onProgress?.(last - first + 1, last - first + 1);
  return totals.summary();
}

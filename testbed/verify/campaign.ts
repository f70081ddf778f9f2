import { parsePositiveDurationNs } from '../../base/duration';
import { at, InputError, refuseUnknownOptions } from '../../base/input/input-error';
import type { DriverAdapter } from './adapter';
import { Cases } from './cases';
import { checkedAdapter } from './check-adapter';
import { type Failure, failureOf } from './failure';
import { type Judge, judgeAimed, judgeOf, type Verdict } from './judge';
import { type Narrowing, NARROWING_KEYS, type Scope, scopeOf } from './scope';
import { simpler } from './simpler';
import { type Summary, Tally } from './tally';

export interface VerifyOptions extends Narrowing {
  /** The default is 200. */
  readonly runs?: number;
  /** The default is 1. */
  readonly seed?: number | bigint;
  /** `[i, n]` runs the i-th of n parts, from 1. Together the parts are the whole campaign. */
  readonly shard?: readonly [index: number, count: number];
  /** Runs just the case of this number, from 1. */
  readonly case?: number;
  /** The real time after which a driver is taken to hang in one case. The default is `'30s'`. */
  readonly timeout?: string;
  readonly onProgress?: (done: number, total: number) => void;
}

export interface Report extends Summary {
  /** The first case that failed, shrunk. The campaign ends there. */
  readonly failure?: Failure;
}

export const DEFAULT_RUNS = 200;
export const DEFAULT_TIMEOUT = '30s';
const MOST_SHRINKING_TRIES = 600;
const LONGEST_SHRINKING_MS = 30_000;
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

function positive(name: string, value: unknown): number {
  if (Number.isSafeInteger(value) && (value as number) > 0) return value as number;
  throw new InputError(`${name} is a whole number from 1 up, not ${String(value)}`);
}

export const timeoutMsOf = (timeout = DEFAULT_TIMEOUT): number =>
  Math.min(Math.ceil(Number(at('timeout', () => parsePositiveDurationNs(timeout))) / 1e6), LONGEST_TIMEOUT_MS);

/** The first and the last case to run. A shard is a stretch, so that each meets every machine. */
function casesOf({ runs = DEFAULT_RUNS, shard = [1, 1], case: only }: VerifyOptions): [first: number, last: number] {
  const total = BigInt(positive('runs', runs));
  const [index, count] = [positive('a shard', shard[0]), positive('the number of shards', shard[1])];
  if (index > count) throw new InputError(`there is no shard ${index} of ${count}`);
  if (only !== undefined) return [positive('a case', only), only];
  const endOf = (part: number): number => Number((total * BigInt(part)) / BigInt(count));
  return [endOf(index - 1) + 1, endOf(index)];
}

/** Goes round the simpler cases and takes each that breaks the same property, until none does or the budget is spent. */
function shrink(judge: Judge, scope: Scope, first: Verdict): Verdict {
  const deadline = performance.now() + LONGEST_SHRINKING_MS;
  let best = first;
  let candidates = first.trial.timedOut ? [] : simpler(first.trial.scenario, scope);
  let [place, inVain] = [0, 0];
  for (let tries = 0; inVain < candidates.length && tries < MOST_SHRINKING_TRIES; tries++) {
    if (performance.now() > deadline) break;
    place %= candidates.length;
    const candidate = candidates[place]?.();
    const verdict = candidate && judge(candidate);
    if (verdict && verdict.broken?.property === first.broken?.property && !verdict.trial.timedOut) {
      [best, candidates, inVain] = [verdict, simpler(verdict.trial.scenario, scope), 0];
    } else {
      place++;
      inVain++;
    }
  }
  return best;
}

/** Puts a driver through a seeded campaign of cases, and holds it to every property in each. */
export function verifyDriver(driver: DriverAdapter, options: VerifyOptions = {}): Report {
  refuseUnknownOptions(options, [...NARROWING_KEYS, 'runs', 'seed', 'shard', 'case', 'timeout', 'onProgress']);
  const { seed = 1, onProgress } = options;
  const adapter = checkedAdapter(driver);
  const [first, last] = casesOf(options);
  const scope = scopeOf(adapter, options);
  const [judge, cases, tally] = [judgeOf(adapter, timeoutMsOf(options.timeout)), new Cases(scope, seed), new Tally()];
  for (let number = first; number <= last; number++) {
    onProgress?.(number - first, last - first + 1);
    const verdict = judgeAimed(judge, cases.at(number), options.faults);
    if (verdict.broken) return { ...tally.summary(), failure: failureOf(shrink(judge, scope, verdict), number) };
    tally.add(verdict.trial);
  }
  onProgress?.(last - first + 1, last - first + 1);
  return tally.summary();
}

import type { Reading } from '../../driver';
import { sumOf } from '../../base/collections';
import { InputError, quote, refuseUnknownOptions } from '../../base/input/input-error';
import type { Machine, SimulatedMachine, Snapshot } from '../../sim';
import { checkedNothing } from '../check/coverage';
import { type Finding, formatFinding, isFailure } from '../check/finding';
import type { Watch } from '../check/watch';
import type { ProgramRun } from '../exec/exec';
import { asSimulated, isRecord, inspectValue } from './foreign-values';
import { differences, isCount, listDifferences } from './trial/registers';
import { withCommas } from '../../base/numbers';

/** The CPUs and the time that a count covers. The default is every CPU, since the machine was created. */
export interface CountRange {
  readonly cpus?: readonly number[];
  /** A snapshot from when the measurement started. */
  readonly since?: Snapshot;
}

export interface RestoreOptions {
  /** The state to compare with. The default is the state in which the machine was created. */
  readonly since?: Snapshot;
  /** Whether the counts of idle counters must be restored too. */
  readonly counts?: boolean;
}

export interface PmulabMatchers<R> {
  /** Passes if a `bigint` equals the true count of the event. */
  toBeTrueCount(machine: Machine | ProgramRun, event: string, range?: CountRange & { readonly box?: string }): R;
  /** Passes if a reading from pmulab's driver has counts, and each equals the true count. */
  toCountExactly(machine: Machine, range?: CountRange): R;
  /** Passes if a watch or a list of findings has no error and no warning. It ends the watch, which must have seen an access. */
  toHaveNoFindings(): R;
  /** Passes if a machine's controls and filters are as they were, and other owners' counters have missed no event. */
  toBeRestored(options?: RestoreOptions): R;
}

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- where @types/jest keeps its matchers
  namespace jest {
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type
    interface Matchers<R> extends PmulabMatchers<R> {}
  }
}

interface MatcherResult {
  readonly pass: boolean;
  message(): string;
}

/** @param negatedMessage the message under `.not`, when there is no problem */
const matcherResult = (problems: readonly string[], negatedMessage: string): MatcherResult => ({
  pass: problems.length === 0,
  message: () => (problems.length === 0 ? negatedMessage : problems.join('\n')),
});

function twinAt(machine: SimulatedMachine, since: Snapshot | undefined): SimulatedMachine {
  const twin = machine.twin();
  if (since) twin.restore(since);
  return twin;
}

function truthSince(machine: Machine, since: Snapshot | undefined): Machine['trueCount'] {
  const then = twinAt(asSimulated(machine), since);
  return (event, where) => machine.trueCount(event, where) - then.trueCount(event, where);
}

const wrongCount = (label: string, value: bigint, truth: bigint): string[] =>
  value === truth
    ? []
    : [
        `${label} is ${withCommas(value)}, and the true count is ${withCommas(truth)} (off by ${withCommas(value - truth)})`,
      ];

/** For `expect.extend`. A received value of the wrong kind throws, so that `.not` cannot pass by mistake. */
export const matchers = {
  toBeTrueCount(
    received: unknown,
    machine: Machine,
    event: string,
    range: CountRange & { box?: string } = {},
  ): MatcherResult {
    if (typeof received !== 'bigint')
      throw new InputError(`toBeTrueCount expects a bigint, not ${inspectValue(received)}`);
    const { since, ...where } = range;
    const truth = truthSince(machine, since)(event, where);
    return matcherResult(
      wrongCount(quote(event), received, truth),
      `${withCommas(truth)} is the true count of ${quote(event)}`,
    );
  },

  toCountExactly(received: unknown, machine: Machine, range: CountRange = {}): MatcherResult {
    if (!isRecord(received) || !Array.isArray(received.counts))
      throw new InputError(`toCountExactly expects a reading, not ${inspectValue(received)}`);
    refuseUnknownOptions(range, ['cpus', 'since']);
    const truthOf = truthSince(machine, range.since);
    const { counts } = received as unknown as Reading;
    const problems = counts.flatMap(({ event, expression, value, reason, location, boxes }) => {
      const label = location ? `${quote(event)} in ${location.label}` : quote(event);
      if (value === undefined) return [`${label} has no count: ${reason ?? ''}`];
      const places = location ? boxes.map((box) => ({ box })) : [{ cpus: range.cpus }];
      return wrongCount(label, value, sumOf(places.map((where) => truthOf(expression, where))));
    });
    return matcherResult(counts.length === 0 ? ['the reading has no counts'] : problems, 'every count is the true one');
  },

  toHaveNoFindings(given: unknown): MatcherResult {
    const received = isRecord(given) && 'watch' in given ? given.watch : given;
    const watch = isRecord(received) && typeof received.end === 'function' ? (received as unknown as Watch) : undefined;
    const found = watch?.end() ?? received;
    if (watch && checkedNothing(watch.coverage()))
      throw new InputError('toHaveNoFindings has nothing to check: the watch saw no register access');
    if (!Array.isArray(found) || !found.every((each) => isRecord(each) && 'severity' in each))
      throw new InputError(`toHaveNoFindings expects a watch or a list of findings, not ${inspectValue(received)}`);
    const failures = (found as Finding[]).filter(isFailure).map((finding) => formatFinding(finding));
    return matcherResult(failures, 'the checker found no error and no warning');
  },

  toBeRestored(received: unknown, options: RestoreOptions = {}): MatcherResult {
    refuseUnknownOptions(options, ['since', 'counts']);
    const machine = asSimulated(received);
    const left = differences(machine, twinAt(machine, options.since)).filter(
      (each) => each.isLive || options.counts === true || !isCount(each),
    );
    return matcherResult(left.length === 0 ? [] : [listDifferences(left)], 'the machine is as it was');
  },
};

import fc from 'fast-check';
import { NS_PER_SECOND } from '../../../base/duration';
import { smaller } from '../../../base/numbers';
import type { Operation } from '../scenario';
import { anyMagnitude, oneOf, weighted } from './basic';

/** In this time, a 48-bit counter that gains one event a nanosecond wraps four times. */
export const SEVERAL_WRAPS_NS = 1n << 50n;

export const durations = (longestNs: bigint): fc.Arbitrary<bigint> => {
  const within = (ns: bigint): bigint => smaller(ns, longestNs);
  return weighted(
    [10, anyMagnitude(within(10_000_000n))],
    [6, anyMagnitude(within(100n * NS_PER_SECOND))],
    [3, anyMagnitude(longestNs)],
    [1, fc.bigInt(longestNs / 64n + 1n, longestNs)],
  );
};

const OPTIONAL = ['read', 'lap', 'add', 'remove'] as const;

/** Drops the steps that would add an event that is already counted, or remove one that is not. */
export function consistent(operations: readonly Operation[], atStart: readonly string[]): Operation[] {
  const counting = new Set(atStart);
  return operations.filter((operation) => {
    if (operation.kind === 'remove') return counting.delete(operation.event);
    if (operation.kind !== 'add') return true;
    const isNew = !counting.has(operation.event);
    counting.add(operation.event);
    return isNew;
  });
}

export interface OperationOptions {
  /** Events that are not counted at the start, and may be added. */
  readonly spare?: readonly string[];
  /** The longest total time of a sequence. */
  readonly longestNs?: bigint;
}

/**
 * Steps for a measurement that starts with `events`. Each sequence uses a random subset of the kinds of step, because
 * an even mix would rarely expose a bug that needs many steps of one kind.
 */
export function operations(events: readonly string[], options: OperationOptions = {}): fc.Arbitrary<Operation[]> {
  const { spare = [], longestNs = SEVERAL_WRAPS_NS } = options;
  const advance = durations(longestNs).map((ns): Operation => ({ kind: 'advance', ns }));
  const stepOf = (kind: (typeof OPTIONAL)[number]): fc.Arbitrary<Operation> =>
    kind === 'read' || kind === 'lap'
      ? fc.constant({ kind })
      : oneOf([...events, ...spare, ...(kind === 'add' ? spare : [])]).map((event) => ({ kind, event }));
  const withinTime = (steps: readonly Operation[]): Operation[] => {
    let leftNs = longestNs;
    return steps.filter((step) => {
      if (step.kind !== 'advance') return true;
      if (step.ns > leftNs) return false;
      leftNs -= step.ns;
      return true;
    });
  };
  return fc
    .subarray([...OPTIONAL])
    .chain((kinds) => {
      const step = weighted([2, advance], ...kinds.map((kind) => [1, stepOf(kind)] as const));
      return fc.tuple(fc.array(step, { maxLength: 8, size: 'max' }), advance, fc.nat());
    })
    .map(([steps, atLeastOne, place]) =>
      withinTime(consistent(steps.toSpliced(place % (steps.length + 1), 0, atLeastOne), events)),
    );
}

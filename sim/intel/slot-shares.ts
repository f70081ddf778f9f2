// PERF_METRICS. The model counts the slots of each use in counters that software cannot see, and rounds when it is read.
import { present, sumOf } from '../../base/collections';
import { larger } from '../../base/numbers';
import { shareField, WHOLE_SHARE } from '../../pmu/intel/core-registers';

/** The first four uses divide all the slots among them. Each further one is a part of one of those. */
const FIRST_LEVEL = 4;

/** Rounds the running total, so that the first four shares add up to exactly 255. */
export function packShares(counts: readonly bigint[]): bigint {
  const total = sumOf(counts.slice(0, FIRST_LEVEL));
  if (total === 0n) return 0n;
  const rounded = (slots: bigint): bigint => (2n * slots * WHOLE_SHARE + total) / (2n * total);
  const upTo = (use: number): bigint => rounded(sumOf(counts.slice(0, use)));
  const shareOf = (use: number): bigint => {
    if (use < FIRST_LEVEL) return upTo(use + 1) - upTo(use);
    const [own, whole] = [rounded(present(counts[use])), shareOf(use - FIRST_LEVEL)];
    return own < whole ? own : whole;
  };
  return counts.reduce((bits, _, use) => bits | shareField(use).encode(shareOf(use)), 0n);
}

/** A written share is taken to be of the slots counter's present value, as when Linux restores a task's two registers. */
export const countOfShare = (metrics: bigint, use: number, slots: bigint): bigint =>
  (larger(slots, WHOLE_SHARE) * shareField(use).readWide(metrics)) / WHOLE_SHARE;

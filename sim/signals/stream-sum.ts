/*
 * Counts under a threshold, edge detection or clipping, without visiting every cycle.
 *
 * A counter's increment in cycle t depends on the events in cycles t − 1 and t. Those are a repeating pattern plus
 * x(t), which is 1 in a cycle with an extra event and otherwise 0 (see `Stream`).
 *
 * 1. Only three pairs x(t − 1), x(t) occur: never 1,1 for a fraction up to a half, and never 0,0 above it. Any function
 *    on three points is affine, so increment(t) = constant(t) + before(t)·x(t − 1) + own(t)·x(t), and these three
 *    coefficients repeat with the pattern.
 * 2. The constants are added up from the running sums of one period.
 * 3. x(t) is a difference of two values of floor(fraction × t), so summing by parts cancels most terms. One floor sum
 *    remains for each position in the period at which the weight of x changes.
 */
import { lcm, Ratio } from '../../base/ratio';
import { periodicSum, runningSums } from './flow';
import { cyclic, eventsIn, extrasBy, type Stream } from './stream';

/** The sum of floor((slope × k + offset) / divisor) for k below `count`, in as many steps as Euclid's algorithm. */
function floorSum(count: bigint, divisor: bigint, slope: bigint, offset: bigint): bigint {
  let total = 0n;
  for (;;) {
    total += ((count * (count - 1n)) / 2n) * (slope / divisor) + count * (offset / divisor);
    slope %= divisor;
    const top = slope * count + (offset % divisor);
    if (top < divisor) return total;
    [count, offset, divisor, slope] = [top / divisor, top % divisor, slope, divisor];
  }
}

const SHORTEST_PATTERN_WORTH_TABULATING = 64;
const LONGEST_TABLE = 1n << 20n;

/** Each position of a pattern can cost a floor sum, so fold the fraction into a long pattern if the result fits. */
function tabulated(stream: Stream): Stream {
  const period = lcm(BigInt(stream.base.length), stream.fraction.d);
  if (stream.fraction.equals(0) || stream.base.length < SHORTEST_PATTERN_WORTH_TABULATING || period > LONGEST_TABLE)
    return stream;
  return { base: Array.from({ length: Number(period) }, (_, t) => eventsIn(stream, BigInt(t))), fraction: Ratio.zero };
}

/**
 * The sum over cycles 1 to n − 1 of `increment(events in the cycle before, events in the cycle)`, as a function of n.
 */
export function sumAfterFirstCycle(
  given: Stream,
  increment: (before: number, now: number) => number,
): (cycles: bigint) => bigint {
  const stream = tabulated(given);
  const { base, fraction } = stream;
  const period = BigInt(base.length);
  const usual = fraction.gt(Ratio.of(1, 2)) ? 1 : 0;
  const constant: number[] = [];
  const before: number[] = [];
  const own: number[] = [];
  base.forEach((events, t) => {
    const at = (extraBefore: number, extra: number): number =>
      increment(cyclic(base, t - 1) + extraBefore, events + extra);
    const [beforeWeight, ownWeight] = [at(1, usual) - at(0, usual), at(usual, 1) - at(usual, 0)];
    constant.push(at(usual, usual) - usual * (beforeWeight + ownWeight));
    before.push(beforeWeight);
    own.push(ownWeight);
  });
  const constantSums = runningSums(constant);
  const weight = (t: number): number => cyclic(own, t) + cyclic(before, t + 1);
  const steps = fraction.equals(0)
    ? []
    : base.flatMap((_, t) =>
        weight(t - 1) === weight(t) ? [] : [[BigInt(t), BigInt(weight(t - 1) - weight(t))] as const],
      );

  const total = (cycles: bigint): bigint => {
    const place = Number(cycles % period);
    const extras = extrasBy(stream, cycles);
    let sum = periodicSum(constantSums, cycles) + BigInt(weight(place - 1)) * extras;
    sum -= BigInt(cyclic(before, place)) * (extras - extrasBy(stream, cycles - 1n));
    for (const [t, step] of steps) {
      if (t >= cycles) break;
      const visits = (cycles - t + period - 1n) / period;
      sum += step * floorSum(visits, fraction.d, fraction.n * period, fraction.n * t);
    }
    return sum;
  };
  const firstCycle = total(1n);
  return (cycles) => (cycles <= 1n ? 0n : total(cycles) - firstCycle);
}

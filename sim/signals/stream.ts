import { present } from '../../base/collections';
import { limits } from '../../base/input/limits';
import { floorOf, lcm, Ratio } from '../../base/ratio';
import type { Flow } from './flow';

/**
 * A flow cycle by cycle, as a threshold sees it. Its patterns are added up in `base`, and its plain rates are spread
 * evenly: cycle t has `base[t mod length]` events, and one extra event whenever floor(fraction × t) steps up.
 */
export interface Stream {
  readonly base: readonly number[];
  readonly fraction: Ratio;
}

export const jointPeriod = (a: number, b: number): number => Number(lcm(BigInt(a), BigInt(b)));

export function streamOf(flow: Flow, ticksPerCycle: bigint): Stream {
  let base = [0];
  let ratePerTick = Ratio.zero;
  const givenFirst = flow.terms.toSorted(([a], [b]) => Number(b.pattern?.given ?? 0) - Number(a.pattern?.given ?? 0));
  for (const [source, coefficient] of givenFirst) {
    const { pattern } = source;
    const period = jointPeriod(base.length, pattern?.values.length ?? 1);
    if (pattern?.ticksPerCycle === ticksPerCycle && period <= limits.patternCycles) {
      const earlier = base;
      base = Array.from(
        { length: period },
        (_, t) => cyclic(earlier, t) + Number(coefficient) * cyclic(pattern.values, t),
      );
    } else {
      ratePerTick = ratePerTick.add(source.rate().mul(coefficient));
    }
  }
  const rate = ratePerTick.mul(ticksPerCycle);
  const whole = floorOf(rate);
  return { base: base.map((events) => events + Number(whole)), fraction: rate.sub(whole) };
}

/** Indexes `values` as if they repeated for ever in both directions. */
export const cyclic = (values: ArrayLike<number>, index: number): number =>
  present(values[((index % values.length) + values.length) % values.length]);

/** The number of extra events in the first `cycles` cycles. */
export const extrasBy = ({ fraction }: Stream, cycles: bigint): bigint => (fraction.n * cycles) / fraction.d;

export function eventsIn(stream: Stream, cycle: bigint): number {
  const extra = extrasBy(stream, cycle + 1n) - extrasBy(stream, cycle);
  return present(stream.base[Number(cycle % BigInt(stream.base.length))]) + Number(extra);
}

export const busiestCycle = ({ base, fraction }: Stream): number =>
  base.reduce((most, events) => Math.max(most, events), 0) + (fraction.equals(0) ? 0 : 1);

/*
 * Most flows are sums of separately rounded terms, so their count strays a little from their mean rate. A threshold on
 * the mean rate alone could find more events than there are. This file ties such a threshold to the flow's own count.
 *
 * - A cycle reaches a threshold of n only if n events are there for it. So up to any time, at least (cycles − count / n)
 *   cycles were below the threshold.
 * - With less than one event a cycle, that bound is the count: each event has a cycle, and an edge, to itself. Where the
 *   count steps by several events at once, they take the cycles that follow.
 * - Rare events take the cycles before instead. Their terms step together at round times, which is when tools read, and
 *   this way the cycles with an event equal the count between any two reads.
 */
import { numeratorOf, Ratio, toNumber } from '../../base/ratio';
import { oncePer } from '../collections';
import { cyclesBetween, type Flow, type FlowSource } from './flow';
import type { Stream } from './stream';

type Count = (startTick: bigint, tick: bigint) => bigint;

/** What a counter gains during one phase. */
export interface PhaseCount {
  readonly count: Count;
  /** For edge detection across phases: whether the condition holds in a given cycle of this phase. */
  readonly holdsIn?: (cycle: bigint) => boolean;
}

const RARE = Ratio.of(1, 1000);
/** A rate that is nearer than this share to the threshold would need too long a search, and counts as reaching it. */
const NEAREST = 0.001;

const least = (a: bigint, b: bigint): bigint => (a < b ? a : b);
const most = (a: bigint, b: bigint): bigint => (a > b ? a : b);

/** An upper bound on the difference between a count and its mean rate times the time. */
const roundingOf = (flow: Flow): number =>
  flow.terms.reduce(
    (total, [source, coefficient]) => total + Math.abs(Number(coefficient)) * roundingOfTerm(source),
    0,
  );

const roundingOfTerm = oncePer(({ parent, factor, pattern }: FlowSource): number =>
  parent && factor
    ? 1 + (roundingOf(parent) * Number(numeratorOf(factor))) / Number(factor.d)
    : (pattern?.values.reduce((total, events) => total + events, 0) ?? 1),
);

/**
 * The cycles that the flow's count leaves below a threshold, made so that the number never falls.
 * @param way 1 gives the least that (cycles − count / threshold) will ever be, and -1 the most that it has ever been
 */
function cyclesLeft(flow: Flow, threshold: number, way: 1n | -1n, ticksPerCycle: bigint): Count {
  const slope = 1 - (flow.roughRate * Number(ticksPerCycle)) / threshold;
  // Over this many cycles the slope outweighs the rounding.
  const reach = BigInt(Math.ceil(((2 * roundingOf(flow)) / threshold + 2) / Math.max(NEAREST, Math.abs(slope))));
  return (startTick, now) => {
    const leftAt = (at: bigint): bigint =>
      cyclesBetween(startTick, at, ticksPerCycle) - flow.count(startTick, at) / BigInt(threshold);
    // A flow that is above the threshold can leave cycles below it only as it starts.
    const tick = slope < NEAREST ? least(now, startTick + reach * ticksPerCycle) : now;
    // The difference is highest in a cycle's first tick, and lowest in its last.
    const cycles = way > 0n ? reach : -least(reach, cyclesBetween(startTick, tick, ticksPerCycle) - 1n);
    let at = (tick / ticksPerCycle + cycles) * ticksPerCycle - (way > 0n ? 1n : 0n);
    let left = leftAt(tick);
    // It grows by at most 1 a cycle, so the search can skip as many cycles as it is away from the best value so far.
    while (way * (at - tick) > 0n) {
      const away = way * (leftAt(at) - left);
      if (away < 0n) left += way * away;
      at -= way * most(away, 1n) * ticksPerCycle;
    }
    return most(left, 0n);
  };
}

/**
 * The count of a threshold of at least 1.
 * @param even gives the count of another mode on `stream`, which spreads the flow's mean rate evenly
 */
export function roundedCountOf(
  flow: Flow,
  { base, fraction }: Stream,
  { threshold, invert, edge }: { threshold: number; invert: boolean; edge: boolean },
  ticksPerCycle: bigint,
  even: (invert: boolean, edge: boolean) => PhaseCount,
): PhaseCount {
  const cycles: Count = (startTick, tick) => cyclesBetween(startTick, tick, ticksPerCycle);
  const isSparse = threshold === 1 && base.every((events) => events === 0) && toNumber(fraction) < 1 - NEAREST;
  const isRare = isSparse && fraction.lt(RARE);
  const [left, evenlyBelow] = [cyclesLeft(flow, threshold, isRare ? 1n : -1n, ticksPerCycle), even(true, false)];
  const below: Count = isSparse ? left : (...span) => most(left(...span), evenlyBelow.count(...span));
  const reached: Count = (...span) =>
    isRare ? least(flow.count(...span), cycles(...span)) : cycles(...span) - below(...span);
  const own = invert ? below : reached;
  if (!edge) return { count: own };
  if (!isSparse) {
    const edges = even(invert, true);
    return { ...edges, count: (...span) => least(edges.count(...span), own(...span)) };
  }
  // Of the two kinds of cycle, the rarer one never comes twice in a row. The first cycle of a phase is empty.
  const rarer = fraction.gt(Ratio.of(1, 2)) ? below : reached;
  const first = invert && rarer === reached ? 1n : 0n;
  return { count: (...span) => least(rarer(...span) + first, own(...span)), holdsIn: () => invert };
}

import { cyclesBetween, type Flow, type Term } from './flow';
import { type PhaseCount, roundedCountOf } from './rounded-count';
import { busiestCycle, eventsIn, type Stream, streamOf } from './stream';
import { sumAfterFirstCycle } from './stream-sum';

/** How a counter turns the number of events in a cycle into an increment. */
export interface CountingMode {
  readonly threshold: number;
  readonly invert: boolean;
  readonly edge: boolean;
  /** The most that the counter adds in one cycle. */
  readonly limit: number;
}

function cycleByCycle(
  stream: Stream,
  ticksPerCycle: bigint,
  increment: (before: number | undefined, now: number) => number,
): PhaseCount {
  const afterFirst = sumAfterFirstCycle(stream, increment);
  const first = BigInt(increment(undefined, eventsIn(stream, 0n)));
  let last = { cycles: 0n, count: 0n };
  return {
    count(startTick, tick) {
      const cycles = cyclesBetween(startTick, tick, ticksPerCycle);
      if (cycles !== last.cycles) last = { cycles, count: cycles === 0n ? 0n : first + afterFirst(cycles) };
      return last.count;
    },
  };
}

function surelyWithin(flow: Flow, ticksPerCycle: bigint, limit: number): boolean {
  const isPlain = flow.terms.every(([source]) => !source.pattern);
  return limit === Infinity || (isPlain && flow.roughRate * Number(ticksPerCycle) < limit - 0.001);
}

/** Whether a flow's `Stream` has exactly its count: besides whole cycles and patterns, it has at most one plain rate. */
function isSpreadEvenly(flow: Flow, ticksPerCycle: bigint): boolean {
  const isWhole = ([source]: Term): boolean =>
    !source.parent &&
    (source.pattern ? source.pattern.ticksPerCycle === ticksPerCycle : source.rate().mul(ticksPerCycle).equals(1));
  const [rounded, ...more] = flow.terms.filter((term) => !isWhole(term));
  if (!rounded) return true;
  const [{ parent }, coefficient] = rounded;
  const isPlainRate = parent?.terms.every((term) => isWhole(term) && !term[0].pattern) ?? false;
  return more.length === 0 && coefficient === 1n && isPlainRate;
}

export function phaseCountOf(
  flow: Flow,
  { threshold, invert, edge, limit }: CountingMode,
  ticksPerCycle: bigint,
): PhaseCount {
  if (threshold === 0 && !edge) {
    if (surelyWithin(flow, ticksPerCycle, limit)) return flow;
    const stream = streamOf(flow, ticksPerCycle);
    return busiestCycle(stream) <= limit ? flow : cycleByCycle(stream, ticksPerCycle, (_, now) => Math.min(now, limit));
  }
  const stream = streamOf(flow, ticksPerCycle);
  // Without a threshold, the condition is that a cycle has an event, and the invert bit has no effect.
  const mode = { threshold: Math.max(1, threshold), invert: invert && threshold > 0, edge };
  const even = (isInverted: boolean, isEdge: boolean): PhaseCount => {
    const holds = (events: number): boolean => events >= mode.threshold !== isInverted;
    if (!isEdge) return cycleByCycle(stream, ticksPerCycle, (_, now) => Number(holds(now)));
    return {
      ...cycleByCycle(stream, ticksPerCycle, (before, now) =>
        Number(holds(now) && (before === undefined || !holds(before))),
      ),
      holdsIn: (cycle) => holds(eventsIn(stream, cycle)),
    };
  };
  return isSpreadEvenly(flow, ticksPerCycle) || busiestCycle(stream) < mode.threshold
    ? even(mode.invert, edge)
    : roundedCountOf(flow, stream, mode, ticksPerCycle, even);
}

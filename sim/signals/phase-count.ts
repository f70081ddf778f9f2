import { cyclesBetween, type Flow } from './flow';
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

/** What a counter gains during one phase. */
export interface PhaseCount {
  count(startTick: bigint, tick: bigint): bigint;
  /** For edge detection across phases: whether the condition holds in a given cycle of this phase. */
  readonly holdsIn?: (cycle: bigint) => boolean;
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
  const holds = (events: number): boolean => (threshold === 0 ? events > 0 : events >= threshold !== invert);
  if (!edge) return cycleByCycle(stream, ticksPerCycle, (_, now) => Number(holds(now)));
  return {
    ...cycleByCycle(stream, ticksPerCycle, (before, now) =>
      Number(holds(now) && (before === undefined || !holds(before))),
    ),
    holdsIn: (cycle) => holds(eventsIn(stream, cycle)),
  };
}

/*
 * A meter adds up the counts of a workload's phases. All rounds of the timeline have equal counts, so the count at a
 * tick is (whole rounds × one round's count) + the finished segments of this round + the part of the current segment.
 * Edge detection needs one correction: a condition that holds across a boundary between phases is no new edge.
 */
import { present } from '../../base/collections';
import { larger, smaller } from '../../base/numbers';
import { cyclesBetween } from './flow';
import type { PhaseCount } from './rounded-count';
import type { Timeline } from './timeline';

/** A count that never falls, as a function of time. */
export interface Readout {
  at(tick: bigint): bigint;
  /** A tick after which the count stays as it is, as far as is known now. */
  constantFrom?(): bigint;
}

/** The first tick in (after, upTo] at which the count reaches `target`. The count at `after` must be below `target`. */
export function firstReaching(readout: Readout, target: bigint, after: bigint, upTo: bigint): bigint | undefined {
  let [low, lowCount] = [after, readout.at(after)];
  let high = smaller(upTo, larger(after, readout.constantFrom?.() ?? upTo));
  let highCount = readout.at(high);
  if (highCount < target) return undefined;
  // Interpolation converges quickly on a steady rate. Every third step bisects, which bounds the worst case.
  for (let step = 1; high - low > 1n; step++) {
    const aim = 2n * (target - lowCount) + (step % 3 === 1 ? -3n : 1n);
    const guess = step % 3 === 0 ? (low + high) / 2n : low + ((high - low) * aim) / (2n * (highCount - lowCount));
    const tick = guess > low && guess < high ? guess : (low + high) / 2n;
    const count = readout.at(tick);
    if (count >= target) [high, highCount] = [tick, count];
    else [low, lowCount] = [tick, count];
  }
  return high;
}

/** What a counter would hold at any tick if it had counted one selection since time 0, and had never wrapped. */
export class Meter implements Readout {
  private readonly phaseCounts: PhaseCount[] = [];
  /** The count at the start of each segment of the first round, filled in on demand. */
  private readonly atSegment = [0n];
  private lastTick = 0n;
  private lastCount = 0n;

  constructor(
    private readonly timeline: Timeline,
    private readonly ticksPerCycle: bigint,
    private readonly countOfPhase: (phase: number) => PhaseCount,
  ) {}

  at(tick: bigint): bigint {
    if (tick === 0n) return 0n;
    if (tick !== this.lastTick) {
      this.lastCount =
        this.timeline.phases === 1 && !this.timeline.round
          ? this.phaseCount(0).count(0n, tick)
          : this.acrossPhases(tick);
      this.lastTick = tick;
    }
    return this.lastCount;
  }

  private phaseCount(segment: number): PhaseCount {
    const phase = segment % this.timeline.phases;
    return (this.phaseCounts[phase] ??= this.countOfPhase(phase));
  }

  private acrossPhases(tick: bigint): bigint {
    const { round } = this.timeline;
    if (!round || tick < round.ticks) return this.inFirstRound(tick);
    const [rounds, offset] = [tick / round.ticks, tick % round.ticks];
    const seams = offset >= this.ticksPerCycle ? rounds : rounds - 1n;
    return (
      rounds * this.countBefore(round.segments) - seams * this.falseEdge(round.segments) + this.inFirstRound(offset)
    );
  }

  private inFirstRound(tick: bigint): bigint {
    const segment = this.timeline.segmentAt(tick);
    return this.countBefore(segment) + this.gainIn(segment, tick);
  }

  private countBefore(segment: number): bigint {
    for (let known = this.atSegment.length - 1; known < segment; known++) {
      this.atSegment.push(present(this.atSegment[known]) + this.gainIn(known, this.timeline.startOf(known + 1)));
    }
    return present(this.atSegment[segment]);
  }

  private gainIn(segment: number, tick: bigint): bigint {
    const gain = this.phaseCount(segment).count(this.timeline.startOf(segment), tick);
    return gain > 0n && segment > 0 ? gain - this.falseEdge(segment) : gain;
  }

  /** A `PhaseCount` counts an edge in its first cycle. It is false if the condition held as the last phase ended. */
  private falseEdge(segment: number): bigint {
    if (!this.phaseCount(segment).holdsIn?.(0n)) return 0n;
    const cycles = cyclesBetween(
      this.timeline.startOf(segment - 1),
      this.timeline.startOf(segment),
      this.ticksPerCycle,
    );
    return this.phaseCount(segment - 1).holdsIn?.(cycles - 1n) ? 1n : 0n;
  }
}

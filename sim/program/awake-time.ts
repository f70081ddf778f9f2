import { larger, smaller } from '../../base/numbers';
import type { ClockName } from '../../pmu/unit';
import { mapValues } from '../collections';
import { cyclesBetween } from '../signals/flow';

/** When at least one thread of a core or of a socket is executing. Like a `CpuHistory`, it is read from now on. */
export class AwakeTime {
  /** Disjoint periods that have not been added to `pastCycles` yet. */
  private periods: (readonly [startTick: bigint, endTick: bigint])[] = [];
  private readonly pastCycles: Record<ClockName, bigint>;

  constructor(private readonly ticksPerCycle: Readonly<Record<ClockName, bigint>>) {
    this.pastCycles = mapValues(ticksPerCycle, () => 0n);
  }

  add(startTick: bigint, endTick: bigint, nowTick: bigint): void {
    const kept = [];
    for (const [start, end] of this.periods) {
      if (start <= endTick && end >= startTick)
        [startTick, endTick] = [smaller(start, startTick), larger(end, endTick)];
      else if (end >= nowTick) kept.push([start, end] as const);
      else
        for (const clock of Object.keys(this.pastCycles) as ClockName[])
          this.pastCycles[clock] += cyclesBetween(start, end, this.ticksPerCycle[clock]);
    }
    this.periods = [...kept, [startTick, endTick]];
  }

  cyclesAt(tick: bigint, clock: ClockName): bigint {
    return this.periods.reduce(
      (sum, [start, end]) =>
        start < tick ? sum + cyclesBetween(start, smaller(end, tick), this.ticksPerCycle[clock]) : sum,
      this.pastCycles[clock],
    );
  }
}

import { present } from '../../base/collections';
import { gcd } from '../../base/ratio';

/**
 * When each phase runs. A segment is one run of one phase, and a lap is one run of all the phases. A round is the
 * fewest laps after which every clock begins a cycle at the start of a lap again, so all rounds have equal counts.
 */
export class Timeline {
  readonly phases: number;
  /** Absent if the last phase never ends. */
  readonly round: { readonly ticks: bigint; readonly segments: number } | undefined;
  private readonly starts = [0n];
  private readonly lapTicks: bigint | undefined;

  /** @param endless whether one more phase, which never ends, follows the listed ones instead of another lap */
  constructor(durationsTicks: readonly bigint[], endless: boolean, commonPeriodTicks: bigint) {
    for (const duration of durationsTicks) this.starts.push(present(this.starts.at(-1)) + duration);
    if (!endless) {
      this.lapTicks = present(this.starts.pop());
      const laps = commonPeriodTicks / gcd(commonPeriodTicks, this.lapTicks);
      this.round = { ticks: laps * this.lapTicks, segments: Number(laps) * durationsTicks.length };
    }
    this.phases = this.starts.length;
  }

  startOf(segment: number): bigint {
    const lap = Math.floor(segment / this.phases);
    return BigInt(lap) * (this.lapTicks ?? 0n) + present(this.starts[segment % this.phases]);
  }

  /** The segment that is running at a tick of the first round. */
  segmentAt(tick: bigint): number {
    const lap = this.lapTicks === undefined ? 0n : tick / this.lapTicks;
    const offset = tick - lap * (this.lapTicks ?? 0n);
    let [low, high] = [0, this.phases];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (present(this.starts[middle]) <= offset) low = middle;
      else high = middle;
    }
    return Number(lap) * this.phases + low;
  }
}

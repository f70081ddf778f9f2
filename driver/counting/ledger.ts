import { present } from '../../base/collections';
import type { Obstacle } from '../obstacle';

/** What a counter gained in one interval, and for how much of it the counter ran. */
export interface Gain {
  readonly count: bigint;
  readonly runningNs: bigint;
  /** The moments of its two reads. */
  readonly fromNs: bigint;
  readonly toNs: bigint;
}

/** One event's totals in one box. */
export interface Totals extends Gain {
  readonly enabledNs: bigint;
  /** Whether it was ever read. Time alone cannot tell, for a run shorter than a nanosecond. */
  readonly wasRead: boolean;
  /** Whether some of the time between its first read and its last is missing. */
  readonly hasBreak: boolean;
  readonly obstacle?: Obstacle | undefined;
}

const NOTHING: Totals = {
  count: 0n,
  enabledNs: 0n,
  runningNs: 0n,
  fromNs: 0n,
  toNs: 0n,
  wasRead: false,
  hasBreak: false,
};

function add(totals: Totals, elapsedNs: bigint, gain: Gain | Obstacle | undefined): Totals {
  const { wasRead, obstacle } = totals;
  const enabledNs = totals.enabledNs + elapsedNs;
  // The first obstacle is the cause. But a box is vacant only if it has been so throughout.
  if (!gain || !('count' in gain))
    return { ...totals, enabledNs, obstacle: obstacle && !obstacle.isVacant ? obstacle : (gain ?? obstacle) };
  return {
    count: totals.count + gain.count,
    enabledNs,
    runningNs: totals.runningNs + gain.runningNs,
    fromNs: wasRead ? totals.fromNs : gain.fromNs,
    toNs: gain.toNs,
    wasRead: true,
    hasBreak: totals.hasBreak || (wasRead && gain.fromNs !== totals.toNs),
    obstacle,
  };
}

/**
 * The totals of events that are wanted together, in one box. While the schedule can keep them together they are
 * credited only for the turns that hold them all, so that their ratios compare the same stretches of time.
 */
export class Ledger {
  together = false;
  private whole: readonly Totals[];
  private sinceLap: readonly Totals[];

  constructor(readonly keys: readonly string[]) {
    this.whole = this.sinceLap = keys.map(() => NOTHING);
  }

  /** @param gains what each event on a counter gained, or why it has no value */
  record(elapsedNs: bigint, gains: ReadonlyMap<string, Gain | Obstacle>): void {
    const counts = !this.together || this.keys.every((key) => gains.has(key));
    const update = (totals: Totals, index: number): Totals =>
      add(totals, elapsedNs, counts ? gains.get(present(this.keys[index])) : undefined);
    const isFirstLap = this.sinceLap === this.whole;
    this.whole = this.whole.map(update);
    this.sinceLap = isFirstLap ? this.whole : this.sinceLap.map(update);
  }

  totals(key: string, span: 'whole' | 'lap'): Totals {
    return present((span === 'whole' ? this.whole : this.sinceLap)[this.keys.indexOf(key)]);
  }

  startLap(): void {
    this.sinceLap = this.keys.map(() => NOTHING);
  }
}

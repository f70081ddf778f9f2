import { present } from '../../base/collections';
import type { NotCountedReason } from '../registers/failures';

/** What a counter gained in one interval, and for how much of it the counter ran. */
export interface CountDelta {
  readonly count: bigint;
  readonly runningNs: bigint;
  /** The moments of its two reads. */
  readonly fromNs: bigint;
  readonly toNs: bigint;
}

/** One event's totals in one box. */
export interface EventTotals extends CountDelta {
  readonly enabledNs: bigint;
  /** Whether it was ever read. Time alone cannot tell, for a run shorter than a nanosecond. */
  readonly wasRead: boolean;
  /** Whether some of the time between its first read and its last is missing. */
  readonly hasBreak: boolean;
  readonly whyNot?: NotCountedReason | undefined;
}

const NOTHING: EventTotals = {
  count: 0n,
  enabledNs: 0n,
  runningNs: 0n,
  fromNs: 0n,
  toNs: 0n,
  wasRead: false,
  hasBreak: false,
};

function add(totals: EventTotals, elapsedNs: bigint, gain: CountDelta | NotCountedReason | undefined): EventTotals {
  const { wasRead, whyNot } = totals;
  const enabledNs = totals.enabledNs + elapsedNs;
  // The first obstacle is the cause. But a box is vacant only if it has been so throughout.
  if (!gain || !('count' in gain))
    return { ...totals, enabledNs, whyNot: whyNot && !whyNot.wasOffline ? whyNot : (gain ?? whyNot) };
  return {
    count: totals.count + gain.count,
    enabledNs,
    runningNs: totals.runningNs + gain.runningNs,
    fromNs: wasRead ? totals.fromNs : gain.fromNs,
    toNs: gain.toNs,
    wasRead: true,
    hasBreak: totals.hasBreak || (wasRead && gain.fromNs !== totals.toNs),
    whyNot,
  };
}

/**
 * The totals of events that are wanted together, in one box. While the schedule can keep them together they are
 * credited only for the turns that hold them all, so that their ratios compare the same stretches of time.
 */
export class GroupTotals {
  together = false;
  private whole: readonly EventTotals[];
  private sinceLap: readonly EventTotals[];

  constructor(readonly keys: readonly string[]) {
    this.whole = this.sinceLap = keys.map(() => NOTHING);
  }

  /** @param gains what each event on a counter gained, or why it has no value */
  record(elapsedNs: bigint, gains: ReadonlyMap<string, CountDelta | NotCountedReason>): void {
    const counts = !this.together || this.keys.every((key) => gains.has(key));
    const update = (totals: EventTotals, index: number): EventTotals =>
      add(totals, elapsedNs, counts ? gains.get(present(this.keys[index])) : undefined);
    const isFirstLap = this.sinceLap === this.whole;
    this.whole = this.whole.map(update);
    this.sinceLap = isFirstLap ? this.whole : this.sinceLap.map(update);
  }

  totals(key: string, span: 'whole' | 'lap'): EventTotals {
    return present((span === 'whole' ? this.whole : this.sinceLap)[this.keys.indexOf(key)]);
  }

  startLap(): void {
    this.sinceLap = this.keys.map(() => NOTHING);
  }
}

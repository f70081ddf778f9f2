import { present } from '../../base/collections';
import type { NotCountedReason } from '../registers/failures';

/** A counter's increase in one interval, and for how much of the interval the counter ran. */
export interface CountDelta {
  readonly count: bigint;
  readonly runningNs: bigint;
  /** The times of the two reads. */
  readonly fromNs: bigint;
  readonly toNs: bigint;
  /** The slots counter and PERF_METRICS at the two reads, if the counter serves perf's `topdown-*` events. */
  readonly shares?: readonly { readonly slots: bigint; readonly metrics: bigint }[];
}

/** One event's totals in one box. */
export interface EventTotals extends CountDelta {
  readonly enabledNs: bigint;
  /** Whether the event was ever read. The times cannot show this, because a run can take no time at all. */
  readonly wasRead: boolean;
  /** Whether the event was off its counter at some time between its first read and its last. */
  readonly hasBreak: boolean;
  readonly whyNot?: NotCountedReason | undefined;
}

const NO_DELTA: CountDelta = { count: 0n, runningNs: 0n, fromNs: 0n, toNs: 0n };
const NOTHING: EventTotals = { ...NO_DELTA, enabledNs: 0n, wasRead: false, hasBreak: false, whyNot: undefined };

function add(totals: EventTotals, elapsedNs: bigint, delta: CountDelta | NotCountedReason | undefined): EventTotals {
  const { wasRead, whyNot } = totals;
  const enabledNs = totals.enabledNs + elapsedNs;
  // Keep the first reason, which is the cause. But `wasOffline` holds only if the CPU was offline in every interval.
  if (!delta || !('count' in delta))
    return { ...totals, enabledNs, whyNot: whyNot && !whyNot.wasOffline ? whyNot : (delta ?? whyNot) };
  return {
    count: totals.count + delta.count,
    enabledNs,
    runningNs: totals.runningNs + delta.runningNs,
    fromNs: wasRead ? totals.fromNs : delta.fromNs,
    toNs: delta.toNs,
    wasRead: true,
    hasBreak: totals.hasBreak || (wasRead && delta.fromNs !== totals.toNs),
    whyNot,
  };
}

/**
 * The totals of one event group in one box. If the schedule has a turn with all of the group's events, only such turns
 * are counted, so that ratios between the events compare the same stretches of time.
 */
export class GroupTotals {
  together = false;
  private whole: readonly EventTotals[];
  private sinceLap: readonly EventTotals[];

  constructor(readonly keys: readonly string[]) {
    this.whole = this.sinceLap = keys.map(() => NOTHING);
  }

  /** @param deltas by event key, the increase of each event that was on a counter, or why the event has no value */
  record(elapsedNs: bigint, deltas: ReadonlyMap<string, CountDelta | NotCountedReason>): void {
    const counts = !this.together || this.keys.every((key) => deltas.has(key));
    const update = (totals: EventTotals, index: number): EventTotals =>
      add(totals, elapsedNs, counts ? deltas.get(present(this.keys[index])) : undefined);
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

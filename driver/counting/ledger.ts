import type { Obstacle } from '../plan/schedule';

/** One event's totals in one box. */
export interface Totals {
  readonly count: bigint;
  readonly enabledNs: bigint;
  readonly runningNs: bigint;
  /** How many times that it was read. Time alone cannot tell, for a run shorter than a nanosecond. */
  readonly reads: number;
  readonly obstacle?: Obstacle | undefined;
}

const NOTHING: Totals = { count: 0n, enabledNs: 0n, runningNs: 0n, reads: 0 };

function add(totals: Totals, elapsedNs: bigint, gain: bigint | Obstacle | undefined): Totals {
  const { count, runningNs, reads, obstacle } = totals;
  const enabledNs = totals.enabledNs + elapsedNs;
  if (typeof gain !== 'bigint') return { count, enabledNs, runningNs, reads, obstacle: obstacle ?? gain };
  return { count: count + gain, enabledNs, runningNs: runningNs + elapsedNs, reads: reads + 1, obstacle };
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
  record(elapsedNs: bigint, gains: ReadonlyMap<string, bigint | Obstacle>): void {
    const counts = !this.together || this.keys.every((key) => gains.has(key));
    const update = (totals: Totals, index: number): Totals =>
      add(totals, elapsedNs, counts ? gains.get(this.keys[index] ?? '') : undefined);
    const isFirstLap = this.sinceLap === this.whole;
    this.whole = this.whole.map(update);
    this.sinceLap = isFirstLap ? this.whole : this.sinceLap.map(update);
  }

  totals(key: string, span: 'whole' | 'lap'): Totals {
    return (span === 'whole' ? this.whole : this.sinceLap)[this.keys.indexOf(key)] ?? NOTHING;
  }

  startLap(): void {
    this.sinceLap = this.keys.map(() => NOTHING);
  }
}

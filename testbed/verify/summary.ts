import { isScaled, type Trial } from './trial/trial';

/** What a campaign's cases came to, so that a pass can be weighed. */
export interface CampaignSummary {
  /** The cases that passed. They are the sum of the next three. */
  readonly passed: number;
  /** Every event was counted in full. */
  readonly counted: number;
  /** Every event has a value, and some are estimates or lack events, and say so. */
  readonly estimated: number;
  /** The driver said why it could not measure some event. */
  readonly declined: number;
  /** Cases in which less time passed than was planned, since the driver's timers or the interrupts were so many. */
  readonly cutShort: number;
  /** The cases on each preset and its odd shapes. */
  readonly machines: Readonly<Record<string, number>>;
  /** The cases in which each fault struck. */
  readonly faults: Readonly<Record<string, number>>;
}

function outcomeOf({ calls }: Trial): 'counted' | 'estimated' | 'declined' {
  const results = calls.at(-1)?.results ?? [];
  if (results.length === 0 || results.some(({ value }) => value === undefined)) return 'declined';
  return results.some((result) => isScaled(result) || result.missed !== undefined) ? 'estimated' : 'counted';
}

export class SummaryBuilder {
  private readonly totals = { passed: 0, counted: 0, estimated: 0, declined: 0, cutShort: 0 };
  private readonly machines: Record<string, number> = {};
  private readonly faults: Record<string, number> = {};

  add(trial: Trial): void {
    const { totals, machines, faults } = this;
    const { spec, faults: injected } = trial.machine;
    totals.passed++;
    totals[outcomeOf(trial)]++;
    if (trial.wasCutShort) totals.cutShort++;
    machines[spec.part.name] = (machines[spec.part.name] ?? 0) + 1;
    for (const name of injected.struck) faults[name] = (faults[name] ?? 0) + 1;
  }

  summary(): CampaignSummary {
    return { ...this.totals, machines: { ...this.machines }, faults: { ...this.faults } };
  }
}

import { isScaled, type Trial } from './trial/trial';

/** Totals over a campaign's cases, which show how much a pass proves. */
export interface CampaignSummary {
  /** The number of cases that passed, which is the sum of the next three. */
  readonly passed: number;
  /** Cases in which every event was counted in full. */
  readonly counted: number;
  /** Cases in which every event has a value, but some values are marked as estimates or as missing events. */
  readonly estimated: number;
  /** Cases in which the driver gave a reason for not measuring some event. */
  readonly declined: number;
  /** Cases in which a wait ended early, because timers or interrupts used up its step budget. */
  readonly cutShort: number;
  /** The number of cases on each preset, including its variations. */
  readonly machines: Readonly<Record<string, number>>;
  /** The number of cases in which each fault took effect. */
  readonly faults: Readonly<Record<string, number>>;
}

function outcomeOf({ calls }: Trial): 'counted' | 'estimated' | 'declined' {
  const results = calls.at(-1)?.results ?? [];
  if (results.length === 0 || results.some(({ value }) => value === undefined)) return 'declined';
  return results.some((result) => isScaled(result) || result.missed !== undefined) ? 'estimated' : 'counted';
}

/** What one passed case adds to the summary, as plain data that can come from another process. */
export interface CaseTally {
  readonly outcome: ReturnType<typeof outcomeOf>;
  readonly wasCutShort: boolean;
  readonly part: string;
  readonly triggered: readonly string[];
}

export const tallyOf = (trial: Trial): CaseTally => ({
  outcome: outcomeOf(trial),
  wasCutShort: trial.wasCutShort,
  part: trial.machine.spec.part.name,
  triggered: [...trial.machine.faults.triggered],
});

export class SummaryBuilder {
  private readonly totals = { passed: 0, counted: 0, estimated: 0, declined: 0, cutShort: 0 };
  private readonly machines: Record<string, number> = {};
  private readonly faults: Record<string, number> = {};

  add({ outcome, wasCutShort, part, triggered }: CaseTally): void {
    const { totals, machines, faults } = this;
    totals.passed++;
    totals[outcome]++;
    if (wasCutShort) totals.cutShort++;
    machines[part] = (machines[part] ?? 0) + 1;
    for (const name of triggered) faults[name] = (faults[name] ?? 0) + 1;
  }

  summary(): CampaignSummary {
    return { ...this.totals, machines: { ...this.machines }, faults: { ...this.faults } };
  }
}

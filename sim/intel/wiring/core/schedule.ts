import { cached, present, range } from '../../../../base/collections';
import { smaller } from '../../../../base/numbers';
import { Ratio } from '../../../../base/ratio';
import { Flow } from '../../../signals/flow';
import { cyclic } from '../../../signals/stream';
import type { SlotUse } from '../../../workload/slots';

export const ISSUE_WIDTH = 4;

/** One cycle of a thread's repeating slot schedule. */
export interface Cycle {
  readonly frontend: number;
  readonly backend: number;
  readonly retiring: number;
  /** Uops that issue, which is also when they execute. */
  readonly issued: number;
  readonly recovering: boolean;
  /** Spread evenly over [0, 1) among cycles that issue alike, so that `quantile < share` picks that share of them. */
  readonly quantile: number;
}

const SHORTEST_SCHEDULE = 1000;
const LONGEST_PERIOD = 20_000n;
const UOPS_IN_A_BUSY_CYCLE = 3;
const GOLDEN_SECTION = (Math.sqrt(5) - 1) / 2;

const periodFor = ({ denominator }: Ratio): number => Number(smaller(denominator, LONGEST_PERIOD));

const patternOf = (flow: Flow): readonly number[] => flow.terms[0]?.[0].pattern?.values ?? [0];

/** Events that must fall in the right cycles of the slot schedule, because thresholds are applied to them. */
export class IssueSchedule {
  private readonly cycles: readonly Cycle[];
  private readonly flows = new Map<string, Flow>();

  /** @param thread the thread's number in its core */
  constructor(
    slots: Record<SlotUse, Flow>,
    thread: number,
    private readonly ticksPerCycle: bigint,
  ) {
    const period = Math.max(...Object.values(slots).map((flow) => patternOf(flow).length));
    const seen = range(ISSUE_WIDTH + 1).map(() => 0);
    // Half a period later, a thread's own cycles fall where its sibling's schedule leaves room for them.
    const delay = thread % 2 === 1 && period % 2 === 0 ? period / 2 : 0;
    let wastedCycles = 0;
    this.cycles = range(2 * period * Math.ceil(SHORTEST_SCHEDULE / (2 * period))).map((t) => {
      const used = (use: SlotUse): number => cyclic(patternOf(slots[use]), t + delay);
      // Half of the wholly wasted cycles are recovery. Siblings take alternate ones, so that "cycles in which either
      // recovers" is the sum of the two, and an even number of periods gives each the same count.
      const recovering = used('wasted') === ISSUE_WIDTH && wastedCycles++ % 2 === thread % 2;
      const issued = recovering ? 0 : used('retiring') + used('wasted');
      seen[issued] = present(seen[issued]) + 1;
      const quantile = (seen[issued] * GOLDEN_SECTION) % 1;
      return {
        frontend: used('frontend'),
        backend: used('backend'),
        retiring: used('retiring'),
        issued,
        recovering,
        quantile,
      };
    });
  }

  /** @param key the same for every call that gives the same events */
  flow(key: string, events: (cycle: Cycle) => number | boolean): Flow {
    return cached(this.flows, key, () =>
      Flow.repeating({
        values: this.cycles.map((cycle) => Number(events(cycle))),
        ticksPerCycle: this.ticksPerCycle,
        given: false,
      }),
    );
  }
}

/**
 * The cycles of something that lasts, in runs, so that an edge counts how often it starts.
 * @param isLate whether the runs fall midway between those of a like flow
 */
export function busyCycles(starts: Flow, length: number, ticksPerCycle: bigint, isLate = false): Flow {
  const rate = starts.rate().times(Ratio.of(ticksPerCycle)).atMost(Ratio.of(1, 2));
  const period = periodFor(rate);
  const runs = Number(rate.times(Ratio.of(period)).round());
  if (runs === 0) return starts.times(Ratio.of(length));
  const gap = Math.floor(period / runs);
  const busy = Math.min(length, gap - 1);
  const values = range(period).map(() => 0);
  for (const run of range(runs)) {
    const start = Math.floor((run * period) / runs) + (isLate ? (gap - busy) >> 1 : 0);
    values.fill(1, start, start + busy);
  }
  return Flow.repeating({ values, ticksPerCycle, given: false });
}

/** A flow of uops at the same rate, gathered into busy cycles with stalls between, for a part with no slot schedule. */
export function inBursts(uops: Flow, ticksPerCycle: bigint): Flow {
  const rate = uops.rate().times(Ratio.of(ticksPerCycle));
  const period = periodFor(rate.over(Ratio.of(UOPS_IN_A_BUSY_CYCLE)));
  const bunches = Number(rate.times(Ratio.of(period, UOPS_IN_A_BUSY_CYCLE)).atMost(Ratio.of(period)).floor());
  const bunchesBy = (t: number): number => Math.floor((t * bunches) / period);
  const values = range(period).map((t) => UOPS_IN_A_BUSY_CYCLE * (bunchesBy(t + 1) - bunchesBy(t)));
  const rest = rate.minus(Ratio.of(UOPS_IN_A_BUSY_CYCLE * bunches, period));
  return Flow.repeating({ values, ticksPerCycle, given: false }).plus(Flow.cycles(ticksPerCycle).times(rest));
}

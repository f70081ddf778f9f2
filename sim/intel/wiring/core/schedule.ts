import { cached, present, range } from '../../../../base/collections';
import { smaller } from '../../../../base/numbers';
import { atMost, floorOf, Ratio, rounded } from '../../../../base/ratio';
import type { CycleKind } from '../../../program/cost-model';
import type { CostedCycles } from '../../../signals/activity';
import { Flow } from '../../../signals/flow';
import { cyclic } from '../../../signals/stream';
import type { SlotUse } from '../../../workload/slots';

/** One cycle of a thread's repeating slot schedule. */
export interface Cycle {
  readonly frontend: number;
  readonly backend: number;
  readonly retiring: number;
  readonly wasted: number;
  readonly sibling: number;
  /** The uops that issue in this cycle. The model also executes them in this cycle. */
  readonly issued: number;
  readonly recovering: boolean;
  /** Spread evenly over [0, 1) among cycles that issue equally many uops: `quantile < share` picks that share. */
  readonly quantile: number;
  /** Under a program, where the quantile is NaN and picks nothing. */
  readonly kind?: CycleKind;
}

export interface CycleSchedule {
  /** @param key the cache key, which must be the same for all calls that give the same events */
  flow(key: string, events: (cycle: Cycle) => number | boolean): Flow;
}

export const costedSchedule = (costs: CostedCycles): CycleSchedule => ({
  flow: (_, events) =>
    costs.weighted((kind, { frontend, backend, retiring, wasted, sibling }) => {
      const recovering = kind === 'recovery';
      const issued = recovering ? 0 : retiring + wasted;
      return Number(events({ frontend, backend, retiring, wasted, sibling, issued, recovering, quantile: NaN, kind }));
    }),
});

const SHORTEST_SCHEDULE = 1000;
const LONGEST_PERIOD = 20_000n;
const UOPS_IN_A_BUSY_CYCLE = 3;
const GOLDEN_SECTION = (Math.sqrt(5) - 1) / 2;

const periodFor = ({ d }: Ratio): number => Number(smaller(d, LONGEST_PERIOD));

const patternOf = (flow: Flow): readonly number[] => flow.terms[0]?.[0].pattern?.values ?? [0];

/** Derives events from a slot schedule cycle by cycle, because tools apply thresholds to these events. */
export class IssueSchedule implements CycleSchedule {
  private readonly cycles: readonly Cycle[];
  private readonly flows = new Map<string, Flow>();

  /** @param thread the thread's number in its core */
  constructor(
    slots: Record<SlotUse, Flow>,
    thread: number,
    width: number,
    private readonly ticksPerCycle: bigint,
  ) {
    const period = Math.max(...Object.values(slots).map((flow) => patternOf(flow).length));
    const seen = range(width + 1).map(() => 0);
    // A second thread is delayed by half a period, so that its cycles fall where its sibling leaves room for them.
    const delay = thread % 2 === 1 && period % 2 === 0 ? period / 2 : 0;
    let wastedCycles = 0;
    this.cycles = range(2 * period * Math.ceil(SHORTEST_SCHEDULE / (2 * period))).map((t) => {
      const used = (use: SlotUse): number => cyclic(patternOf(slots[use]), t + delay);
      // Half of the wholly wasted cycles are recovery. Siblings take alternate ones, so the cycles in which either
      // thread recovers are the sum of the two. An even number of periods gives both threads the same count.
      const recovering = used('wasted') === width && wastedCycles++ % 2 === thread % 2;
      const issued = recovering ? 0 : used('retiring') + used('wasted');
      seen[issued] = present(seen[issued]) + 1;
      const quantile = (seen[issued] * GOLDEN_SECTION) % 1;
      const [frontend, backend, retiring] = [used('frontend'), used('backend'), used('retiring')];
      return {
        frontend,
        backend,
        retiring,
        wasted: used('wasted'),
        sibling: used('sibling'),
        issued,
        recovering,
        quantile,
      };
    });
  }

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
 * The busy cycles of an operation that lasts `length` cycles. They come in runs, so edge detection counts the starts.
 * @param isLate whether to place the runs midway between those of a similar flow
 */
export function busyCycles(starts: Flow, length: number, ticksPerCycle: bigint, isLate = false): Flow {
  const rate = atMost(starts.rate().mul(ticksPerCycle), Ratio.of(1, 2));
  const period = periodFor(rate);
  const runs = Number(rounded(rate.mul(period)));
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

/** Regroups a flow of uops into busy cycles and stalls, at the same rate. This is for parts with no slot schedule. */
export function inBursts(uops: Flow, ticksPerCycle: bigint): Flow {
  const rate = uops.rate().mul(ticksPerCycle);
  const period = periodFor(rate.div(UOPS_IN_A_BUSY_CYCLE));
  const bunches = Number(floorOf(atMost(rate.mul(Ratio.of(period, UOPS_IN_A_BUSY_CYCLE)), Ratio.of(period))));
  const bunchesBy = (t: number): number => Math.floor((t * bunches) / period);
  const values = range(period).map((t) => UOPS_IN_A_BUSY_CYCLE * (bunchesBy(t + 1) - bunchesBy(t)));
  const rest = rate.sub(Ratio.of(UOPS_IN_A_BUSY_CYCLE * bunches, period));
  return Flow.repeating({ values, ticksPerCycle, given: false }).plus(Flow.cycles(ticksPerCycle).times(rest));
}

import { cached, lazy } from '../../base/collections';
import { Ratio } from '../../base/ratio';
import { mapValues } from '../collections';
import type { Clocks } from '../signals/activity';
import { Execution, type FloatGroup, lanesOf, type TlbAccess, type TlbMisses } from '../signals/execution';
import { Flow } from '../signals/flow';
import { percent, perMillion, splitAmong, storeShareOf } from '../signals/shares';
import type { ActivitySettings } from './schema';

type FloatShape = Pick<FloatGroup, 'precision' | 'vectorBits'>;

/** Against 50,000 for the main shape. Beside 256-bit doubles, narrow ones add as many instructions as wide ones save. */
const OTHER_FLOAT_SHARES: readonly (FloatShape & { readonly weight: number })[] = [
  { precision: 'single', vectorBits: 0, weight: 20 },
  { precision: 'single', vectorBits: 128, weight: 57 },
  { precision: 'single', vectorBits: 256, weight: 101 },
  { precision: 'single', vectorBits: 512, weight: 76 },
  { precision: 'double', vectorBits: 0, weight: 23 },
  { precision: 'double', vectorBits: 128, weight: 31 },
  { precision: 'double', vectorBits: 256, weight: 43 },
  { precision: 'double', vectorBits: 512, weight: 105 },
];

function floatGroup({ precision, vectorBits }: FloatShape, flops: Flow, fusedShare: Ratio): FloatGroup {
  const [fused, plain] = flops.split(fusedShare);
  const { add, multiply, divide } = splitAmong(plain, { add: 50, multiply: 49, divide: 1 });
  const each = Ratio.of(1, lanesOf(vectorBits, precision));
  const instructions = {
    add: add.times(each),
    multiply: multiply.times(each),
    divide: divide.times(each),
    fused: fused.times(each.div(2)),
  };
  return { precision, vectorBits, flops: { fused, add, multiply, divide }, instructions };
}

/** The instructions that every running thread of a workload executes. */
export class WorkloadExecution extends Execution {
  readonly cycles: Flow;
  readonly referenceCycles: Flow;
  readonly instructions: Flow;
  readonly farBranches = Flow.none;
  readonly x87 = { add: Flow.none, multiply: Flow.none, divide: Flow.none };
  private readonly rareFlows = new Map<number, Flow>();

  constructor(
    private readonly settings: ActivitySettings,
    clocks: Clocks,
    ipc: Ratio,
  ) {
    super();
    this.cycles = clocks.core;
    this.referenceCycles = clocks.tsc;
    this.instructions = clocks.core.times(ipc);
  }

  rare(inAMillion: number): Flow {
    if (!this.settings.rare_events) return Flow.none;
    return cached(this.rareFlows, inAMillion, () => this.perInstruction(perMillion(inAMillion)));
  }

  lockedLoads(): Flow {
    return this.rare(150);
  }

  readonly branchOutcomes = lazy(() => {
    const { share, mispredicted = Ratio.zero } = this.settings.branches ?? {};
    const [wrong, right] = this.perInstruction(share).split(mispredicted);
    return {
      right: splitAmong(right, {
        conditionalTaken: 40,
        conditionalNotTaken: 35,
        jump: 7,
        call: 6,
        return: 8,
        indirectJump: 2,
        indirectCall: 2,
      }),
      wrong: splitAmong(wrong, {
        conditionalTaken: 45,
        conditionalNotTaken: 40,
        jump: 0,
        call: 0,
        return: 2,
        indirectJump: 8,
        indirectCall: 5,
      }),
    };
  });

  /** Pipeline restarts, at the rate that makes them the share `topdown.restarts` of all pipeline flushes. */
  readonly restarts = lazy(() => {
    const share = this.settings.topdown?.restarts ?? Ratio.zero;
    return this.mispredicts().times(share.div(Ratio.one.sub(share)));
  });

  readonly floats = lazy((): FloatGroup[] => {
    const { precision = 'double', width = 'scalar', ...rates } = this.settings.flops ?? {};
    const main = { precision, vectorBits: width === 'scalar' ? 0 : Number(width) };
    const all = this.cycles.times(rates.per_cycle ?? Ratio.zero);
    const fusedShare = rates.fused ?? Ratio.zero;
    if (!this.settings.all_events) return [floatGroup(main, all, fusedShare)];
    // Every other precision and width takes a small share of the FLOPs, so their total stays the same.
    const others = OTHER_FLOAT_SHARES.filter(
      (each) => each.precision !== precision || each.vectorBits !== main.vectorBits,
    );
    const shapes = [{ ...main, weight: 50_000 }, ...others];
    const part = all.partition(shapes.map(({ weight }) => Ratio.of(weight)));
    return shapes.map((shape, index) => floatGroup(shape, part(index), fusedShare));
  });

  /** Loads and stores miss in proportion to their numbers. */
  tlbMisses(access: TlbAccess): TlbMisses {
    if (access === 'code') return this.codeTlbMisses();
    const all = this.dataTlbMisses();
    if (access === 'data') return all;
    return mapValues(all, (flow) => flow.split(storeShareOf(this.settings))[access === 'store' ? 0 : 1]);
  }

  private readonly dataTlbMisses = lazy(() => this.byPageSize(this.settings.mpki?.dtlb));
  private readonly codeTlbMisses = lazy(() => this.byPageSize(this.settings.mpki?.itlb));

  /** Instruction cache misses, by the level that had the line. */
  readonly codeMisses = lazy(() => splitAmong(this.perInstruction(this.settings.mpki?.l1i), { l2: 7, l3: 1 }));

  readonly codeHits = lazy(() => this.perInstruction(percent(4)));

  private byPageSize(rate: Ratio | undefined): TlbMisses {
    return splitAmong(this.perInstruction(rate), { hit4k: 70, hit2m: 10, walk4k: 18, walk2m: 2 });
  }
}

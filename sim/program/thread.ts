// One CPU's totals, in the terms that the wiring uses.
import { lazy } from '../../base/collections';
import { Ratio } from '../../base/ratio';
import type { CostedCycles } from '../signals/activity';
import { CacheAccesses, type Requester, type Supplier, suppliers } from '../signals/cache-accesses';
import {
  type BranchKind,
  branchKinds,
  Execution,
  type FloatGroup,
  lanesOf,
  type TlbAccess,
  type TlbMisses,
} from '../signals/execution';
import { Flow } from '../signals/flow';
import { mapValues } from '../collections';
import type { SlotUse } from '../workload/slots';
import { costs, type CycleKind, cycleKinds, type SlotBlame, slotsIn } from './cost-model';
import { floatKinds, floatPrecisions, floatWidths } from './counts';
import type { Total } from './cpu-history';

/** Gives the flow of one of a CPU's totals. */
export type TotalFlows = (total: Total) => Flow;

const recordOf = <Key extends string>(keys: readonly Key[], flowOf: (key: Key) => Flow): Record<Key, Flow> =>
  Object.fromEntries(keys.map((key) => [key, flowOf(key)])) as Record<Key, Flow>;

export class ProgramExecution extends Execution {
  readonly cycles: Flow;
  readonly referenceCycles: Flow;
  readonly instructions: Flow;
  readonly farBranches: Flow;
  readonly x87: Execution['x87'];
  readonly codeHits = (): Flow => Flow.unknown;
  readonly restarts = lazy(() => this.farBranches.modelled());

  constructor(
    private readonly total: TotalFlows,
    override readonly zero: Flow,
    referencePerCycle: Ratio,
  ) {
    super();
    this.cycles = total('cycles');
    this.referenceCycles = this.cycles.modelled(referencePerCycle);
    this.instructions = total('instructions');
    this.farBranches = total('farBranch');
    this.x87 = { add: total('x87Add'), multiply: total('x87Multiply'), divide: total('x87Divide') };
  }

  readonly branchOutcomes = lazy(() => {
    // A direct jump or call is never mispredicted.
    const wrongOf = (kind: BranchKind): Flow =>
      kind === 'jump' || kind === 'call' ? this.zero : this.total(`${kind}Mispredicts`);
    const wrong = recordOf(branchKinds, wrongOf);
    return { wrong, right: mapValues(wrong, (flow, kind) => this.total(kind).minus(flow)) };
  });

  readonly floats = lazy(() =>
    floatPrecisions.flatMap((name) =>
      floatWidths.map((width): FloatGroup => {
        const [precision, vectorBits] = [name === 'Single' ? 'single' : 'double', Number(width) || 0] as const;
        const instructions = recordOf(floatKinds, (kind) => this.total(`${kind}${name}${width}`));
        const lanes = lanesOf(vectorBits, precision);
        const flops = mapValues(instructions, (flow, kind) =>
          flow.times(Ratio.of(kind === 'fused' ? 2 * lanes : lanes)),
        );
        return { precision, vectorBits, instructions, flops };
      }),
    ),
  );

  /** They are modelled, since the events count uops, and some of these instructions have several. */
  override nonArithmeticFloats(): [number, Flow][] {
    return floatWidths.map((width) => [Number(width) || 0, this.total(`nonArithmetic${width}`).modelled()]);
  }

  rare(): Flow {
    return Flow.unknown;
  }

  lockedLoads(): Flow {
    return this.total('lockedLoads');
  }

  /** Every page has 4 KiB. */
  tlbMisses(access: TlbAccess): TlbMisses {
    const sum = (name: 'TlbMisses' | 'TlbWalks'): Flow =>
      Flow.sum(
        (access === 'data' ? (['load', 'store'] as const) : [access]).map((each) => this.total(`${each}${name}`)),
      );
    return {
      hit4k: sum('TlbMisses').minus(sum('TlbWalks')),
      walk4k: sum('TlbWalks'),
      hit2m: Flow.none,
      walk2m: Flow.none,
    };
  }
}

const isDemand = (requester: Requester): requester is 'load' | 'store' | 'code' =>
  requester === 'load' || requester === 'store' || requester === 'code';

/** Nothing prefetches, no other core's cache supplies a line, and all memory is near. */
export class ProgramAccesses extends CacheAccesses {
  readonly loadHits = lazy(() => this.total('loads').minus(this.lines(suppliers, ['load'])));
  readonly storeHits = lazy(() => this.total('stores').minus(this.lines(suppliers, ['store'])));

  constructor(private readonly total: TotalFlows) {
    super();
  }

  override loads(): Flow {
    return this.total('loads').minus(this.total('repeatedLoads'));
  }

  override stores(): Flow {
    return this.total('stores').minus(this.total('repeatedStores'));
  }

  writebacks(from: 'l1' | 'l2', hasL3: boolean): Flow {
    return this.total(from === 'l1' ? 'l1Writebacks' : hasL3 ? 'l2Writebacks' : 'l3Writebacks');
  }

  protected one(supplier: Supplier, requester: Requester): Flow {
    if (!isDemand(requester)) return Flow.none;
    const misses = (level: 1 | 2 | 3): Flow => this.total(`${requester}L${level}Misses`);
    if (supplier === 'l2') return misses(1).minus(misses(2));
    if (supplier === 'l3') return misses(2).minus(misses(3));
    return supplier === 'nearMemory' ? misses(3) : Flow.none;
  }
}

const LEVELS: Readonly<Partial<Record<Supplier, 'L2' | 'L3' | 'Memory'>>> = {
  l2: 'L2',
  l3: 'L3',
  nearMemory: 'Memory',
};

export class ProgramCycles implements CostedCycles {
  constructor(
    private readonly total: TotalFlows,
    private readonly width: number,
  ) {}

  of(...wanted: (CycleKind | SlotBlame)[]): Flow {
    return this.weighted((kind) => Number(wanted.includes(kind) || wanted.includes(costs[kind].blame)));
  }

  waiting(from: readonly Supplier[], askedBy: readonly Requester[]): Flow {
    const levels = from.flatMap((supplier) => LEVELS[supplier] ?? []);
    return this.of(
      ...askedBy.filter(isDemand).flatMap((each) => levels.map((level) => `${each}From${level}` as const)),
    );
  }

  weighted(events: (kind: CycleKind, slots: Readonly<Record<SlotUse, number>>) => number): Flow {
    return Flow.sum(
      cycleKinds.map((kind) => this.total(`${kind}Cycles`).times(Ratio.of(events(kind, slotsIn(kind, this.width))))),
    );
  }
}

import { cached, lazy } from '../../base/collections';
import { Ratio } from '../../base/ratio';
import { mapValues } from '../collections';
import { Flow } from '../signals/flow';
import type { ActivitySettings } from './schema';
import { percent, perMillion, splitAmong } from './shares';

export const branchKinds = [
  'conditionalTaken',
  'conditionalNotTaken',
  'jump',
  'call',
  'return',
  'indirectJump',
  'indirectCall',
] as const;
export type BranchKind = (typeof branchKinds)[number];

export type FloatOperation = 'add' | 'multiply' | 'divide' | 'fused';

/** Translations that missed the first-level TLB, by page size and by whether they hit the second level or walked. */
export type TlbMisses = Record<'hit4k' | 'hit2m' | 'walk4k' | 'walk2m', Flow>;

/** The instructions that every running thread executes. Cache accesses differ by thread, and are in `CacheAccesses`. */
export class Execution {
  readonly instructions: Flow;
  readonly precision: 'single' | 'double';
  readonly vectorBits: number;
  private readonly rareFlows = new Map<number, Flow>();

  constructor(
    private readonly settings: ActivitySettings,
    readonly cycles: Flow,
    ipc: Ratio,
  ) {
    this.instructions = cycles.times(ipc);
    const { precision = 'double', width = 'scalar' } = settings.flops ?? {};
    this.precision = precision;
    this.vectorBits = width === 'scalar' ? 0 : Number(width);
  }

  perInstruction(rate: Ratio | undefined): Flow {
    return this.instructions.times(rate ?? Ratio.zero);
  }

  /** Interrupts, locks, flushes and the like: this many in a million instructions, if `rare_events` is set. */
  rare(inAMillion: number): Flow {
    if (!this.settings.rare_events) return Flow.none;
    return cached(this.rareFlows, inAMillion, () => this.perInstruction(perMillion(inAMillion)));
  }

  /** For each kind of branch, those that were predicted correctly and those that were mispredicted. */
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

  branches(kinds: readonly BranchKind[] = branchKinds): Flow {
    return Flow.sum(kinds.map((kind) => this.branchOutcomes().right[kind])).plus(this.mispredicts(kinds));
  }

  mispredicts(kinds: readonly BranchKind[] = branchKinds): Flow {
    return Flow.sum(kinds.map((kind) => this.branchOutcomes().wrong[kind]));
  }

  /** Pipeline restarts, at the rate that makes them the share `topdown.restarts` of all pipeline flushes. */
  readonly restarts = lazy(() => {
    const share = this.settings.topdown?.restarts ?? Ratio.zero;
    return this.mispredicts().times(share.div(Ratio.one.sub(share)));
  });

  readonly flops = lazy((): Record<FloatOperation, Flow> => {
    const { per_cycle: perCycle = Ratio.zero, fused: fusedShare = Ratio.zero } = this.settings.flops ?? {};
    const [fused, plain] = this.cycles.times(perCycle).split(fusedShare);
    return { fused, ...splitAmong(plain, { add: 50, multiply: 49, divide: 1 }) };
  });

  /** The instructions that perform the workload's FLOPs. */
  readonly floatOps = lazy((): Record<FloatOperation, Flow> => {
    const lanes = Math.max(1, this.vectorBits / (this.precision === 'double' ? 64 : 32));
    return mapValues(this.flops(), (flops, kind) => flops.times(Ratio.of(1, kind === 'fused' ? 2 * lanes : lanes)));
  });

  readonly allFloatOps = lazy(() => Flow.sum(Object.values(this.floatOps())));

  /** Floating-point and integer divisions. */
  readonly divisions = lazy(() => this.floatOps().divide.plus(this.rare(400)));

  /** The stores' share of all loads and stores. */
  get storeShare(): Ratio {
    const { loads = Ratio.zero, stores = Ratio.zero } = this.settings;
    return stores.equals(0) ? Ratio.zero : stores.div(loads.add(stores));
  }

  readonly dataTlbMisses = lazy(() => this.tlbMisses(this.settings.mpki?.dtlb));
  readonly codeTlbMisses = lazy(() => this.tlbMisses(this.settings.mpki?.itlb));

  /** Instruction cache misses, by the level that had the line. */
  readonly codeMisses = lazy(() => splitAmong(this.perInstruction(this.settings.mpki?.l1i), { l2: 7, l3: 1 }));

  readonly codeHits = lazy(() => this.perInstruction(percent(4)));

  private tlbMisses(rate: Ratio | undefined): TlbMisses {
    return splitAmong(this.perInstruction(rate), { hit4k: 70, hit2m: 10, walk4k: 18, walk2m: 2 });
  }
}

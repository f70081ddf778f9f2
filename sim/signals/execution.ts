import { Ratio } from '../../base/ratio';
import { Flow } from './flow';

export const branchKinds = [
  'conditionalTaken',
  'conditionalNotTaken',
  'jump',
  'call',
  'return',
  'indirectJump',
  'indirectCall',
] as const;
/** The kinds of near branch. */
export type BranchKind = (typeof branchKinds)[number];

/** `other` is a minimum, a maximum or an approximate reciprocal. A workload has none, and no subtractions or roots. */
export type FloatOperation = 'add' | 'subtract' | 'multiply' | 'divide' | 'squareRoot' | 'fused' | 'other';
export type FloatFlows = Readonly<Partial<Record<FloatOperation, Flow>>>;

/** The SSE and AVX arithmetic of one precision and one width. */
export interface FloatGroup {
  readonly precision: 'single' | 'double';
  /** 0 for scalars. */
  readonly vectorBits: number;
  /** One for each element, and two if the operation is `fused`. */
  readonly flops: FloatFlows;
  readonly instructions: FloatFlows;
}

export const lanesOf = (vectorBits: number, precision: FloatGroup['precision']): number =>
  Math.max(1, vectorBits / (precision === 'double' ? 64 : 32));

/** The sum of the flows of some operations, or of all. */
export const sumOfOperations = (flows: FloatFlows, operations = Object.keys(flows) as FloatOperation[]): Flow =>
  Flow.sum(operations.flatMap((operation) => flows[operation] ?? []));

export type TlbAccess = 'load' | 'store' | 'data' | 'code';
/** Translations that missed the first-level TLB, by page size and by whether they hit the second level or walked. */
export type TlbMisses = Record<'hit4k' | 'hit2m' | 'walk4k' | 'walk2m', Flow>;

/** The instructions that one thread executes. Its cache accesses are in `CacheAccesses`. */
export abstract class Execution {
  /** The cycles in which the thread is not halted, of the core's clock and of the TSC's. */
  abstract readonly cycles: Flow;
  abstract readonly referenceCycles: Flow;
  abstract readonly instructions: Flow;
  /** For each kind of branch, those that were predicted correctly and those that were mispredicted. */
  abstract readonly branchOutcomes: () => Record<'right' | 'wrong', Record<BranchKind, Flow>>;
  abstract readonly farBranches: Flow;
  /** Pipeline flushes that are not due to a misprediction. */
  abstract readonly restarts: () => Flow;
  abstract readonly floats: () => readonly FloatGroup[];
  abstract readonly x87: Readonly<Record<'add' | 'multiply' | 'divide', Flow>>;
  /** Only a program has this: the flow of a count that is known to be 0, unlike one that nothing feeds. */
  readonly zero?: Flow;

  /** Interrupts, assists, flushes and the like: this many in a million instructions, if a workload asks for them. */
  abstract rare(inAMillion: number): Flow;

  /** Floating-point comparisons, conversions, shuffles and the like, by vector width. Only a program has any. */
  nonArithmeticFloats(): readonly (readonly [vectorBits: number, instructions: Flow])[] {
    return [];
  }

  abstract lockedLoads(): Flow;

  abstract tlbMisses(access: TlbAccess): TlbMisses;

  perInstruction(rate: Ratio | undefined): Flow {
    return this.instructions.times(rate ?? Ratio.zero);
  }

  branches(kinds: readonly BranchKind[] = branchKinds): Flow {
    return Flow.sum(kinds.map((kind) => this.branchOutcomes().right[kind])).plus(this.mispredicts(kinds));
  }

  mispredicts(kinds: readonly BranchKind[] = branchKinds): Flow {
    return Flow.sum(kinds.map((kind) => this.branchOutcomes().wrong[kind]));
  }

  /** The SSE and AVX instructions of some operations, or of all. */
  floatInstructions(operations?: FloatOperation[]): Flow {
    return Flow.sum(this.floats().map(({ instructions }) => sumOfOperations(instructions, operations)));
  }

  /** Floating-point and integer divisions. */
  divisions(): Flow {
    return this.floatInstructions(['divide']).plus(this.rare(400));
  }

  /** Fetches that hit the instruction cache. */
  abstract readonly codeHits: () => Flow;
}

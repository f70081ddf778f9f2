// The execution counts: all that an engine reports about a stretch of a program. They name no PMU event.
import { present } from '../../base/collections';
import { branchKinds } from '../signals/execution';

/** Every branch has exactly one of these kinds. `farBranch` is SYSCALL, INT, IRET, or a far jump, call or return. */
const branches = [...branchKinds, 'farBranch'] as const;

/** `fused` is a multiply-add. `other` is a minimum, a maximum, or an approximate reciprocal or reciprocal root. */
export const floatKinds = ['add', 'subtract', 'multiply', 'divide', 'squareRoot', 'fused', 'other'] as const;
export const floatPrecisions = ['Single', 'Double'] as const;
export const floatWidths = ['Scalar', '128', '256', '512'] as const;

/** SSE and AVX arithmetic instructions, such as `addDoubleScalar` and `fusedSingle256`. Each counts once. */
const floats = floatKinds.flatMap((kind) =>
  floatPrecisions.flatMap((precision) => floatWidths.map((width) => `${kind}${precision}${width}` as const)),
);

const exactCounts = [
  /** All instructions, including those below. One with a `rep` prefix counts once. */
  'instructions',
  ...branches,
  /** At most one of each for an instruction, or for a turn of `rep`. A read-modify-write is one of each. */
  'loads',
  'stores',
  /** Those of a turn of `rep` after the first. They use the caches, but are no further load or store instructions. */
  'repeatedLoads',
  'repeatedStores',
  /** The loads that belong to a locked instruction. */
  'lockedLoads',
  ...floats,
  /** The other floating-point instructions but moves: comparisons, conversions, roundings, shuffles, blends and logic. */
  ...floatWidths.map((width) => `nonArithmetic${width}` as const),
  /** `x87Add` includes subtractions, and `x87Divide` square roots. */
  'x87Add',
  'x87Multiply',
  'x87Divide',
] as const;

/** These come from the engine's predictor, caches and TLBs. Without an L3, every L2 miss is an L3 miss too. */
const modelledCounts = [
  'conditionalTakenMispredicts',
  'conditionalNotTakenMispredicts',
  'returnMispredicts',
  'indirectJumpMispredicts',
  'indirectCallMispredicts',
  'loadL1Misses',
  'loadL2Misses',
  'loadL3Misses',
  'storeL1Misses',
  'storeL2Misses',
  'storeL3Misses',
  'codeL1Misses',
  'codeL2Misses',
  'codeL3Misses',
  /** Dirty lines that leave each level. Those that leave the last level go to memory, and are `l3Writebacks`. */
  'l1Writebacks',
  'l2Writebacks',
  'l3Writebacks',
  /** A walk is a miss in both levels of the TLB. */
  'loadTlbMisses',
  'loadTlbWalks',
  'storeTlbMisses',
  'storeTlbWalks',
  'codeTlbMisses',
  'codeTlbWalks',
] as const;

/** The order of the counts in an engine's record. Each name is also a C identifier, once it has a prefix. */
export const executionCounts = [...exactCounts, ...modelledCounts] as const;
export type ExecutionCount = (typeof executionCounts)[number];

export const isExact = (name: string): boolean => exactCounts.some((each) => each === name);

/**
 * Each of these counts is a part of an earlier one, so one access misses at most once in each level. If a stretch has
 * more of the part than of the whole, the model carries the excess over to the next stretch.
 */
export const partOf: Readonly<Partial<Record<ExecutionCount, ExecutionCount>>> = {
  conditionalTakenMispredicts: 'conditionalTaken',
  conditionalNotTakenMispredicts: 'conditionalNotTaken',
  returnMispredicts: 'return',
  indirectJumpMispredicts: 'indirectJump',
  indirectCallMispredicts: 'indirectCall',
  repeatedLoads: 'loads',
  repeatedStores: 'stores',
  loadL1Misses: 'loads',
  loadL2Misses: 'loadL1Misses',
  loadL3Misses: 'loadL2Misses',
  storeL1Misses: 'stores',
  storeL2Misses: 'storeL1Misses',
  storeL3Misses: 'storeL2Misses',
  codeL2Misses: 'codeL1Misses',
  codeL3Misses: 'codeL2Misses',
  loadTlbWalks: 'loadTlbMisses',
  storeTlbWalks: 'storeTlbMisses',
  codeTlbWalks: 'codeTlbMisses',
};

const indices = new Map(executionCounts.map((name, index) => [name, index]));

export const countIndex = (name: ExecutionCount): number => present(indices.get(name));

/** A record in the order of `executionCounts`, from the counts that are not 0. */
export function countsOf(named: Readonly<Partial<Record<ExecutionCount, number>>>): Float64Array {
  return Float64Array.from(executionCounts, (name) => named[name] ?? 0);
}

/*
 * The cost model turns execution counts into cycles. It is a modelling choice, and does not claim to match silicon.
 *
 * Every cycle is of exactly one kind, and a kind says how the cycle's slots are used. So the top-down shares add up,
 * and an event with a threshold is a sum over the kinds. Nothing overlaps: each stall has its cycles to itself.
 */
import type { Part } from '../../pmu/part';
import type { SlotUse } from '../workload/slots';
import { countIndex, type ExecutionCount, executionCounts, floatPrecisions, floatWidths } from './counts';

/** The top-down category of a kind of cycle. */
export type SlotBlame =
  'retiring' | 'microcode' | 'frontendBandwidth' | 'frontendLatency' | 'speculation' | 'memory' | 'core';

interface Cost {
  /** The cycles for each occurrence. */
  readonly cycles: number;
  readonly blame: SlotBlame;
  /** The occurrences are the sum of these counts, less the count `except`. */
  readonly of: readonly ExecutionCount[];
  readonly except?: ExecutionCount;
}

const takenBranches = ['conditionalTaken', 'jump', 'call', 'return', 'indirectJump', 'indirectCall'] as const;
const mispredicts = executionCounts.filter((name) => name.endsWith('Mispredicts'));
const divisions = (['divide', 'squareRoot'] as const).flatMap((kind) =>
  floatPrecisions.flatMap((precision) => floatWidths.map((width) => `${kind}${precision}${width}` as const)),
);

const table = {
  /** A taken branch retires in a cycle of its own, and the front end delivers nothing for the other slots. */
  takenBranch: { cycles: 1, blame: 'frontendBandwidth', of: takenBranches },
  /** A far branch runs microcode, and then restarts the pipeline. */
  microcode: { cycles: 10, blame: 'microcode', of: ['farBranch'] },
  /** After a misprediction or a restart, ops from the wrong path issue, and then none does. */
  wrongPath: { cycles: 8, blame: 'speculation', of: [...mispredicts, 'farBranch'] },
  recovery: { cycles: 8, blame: 'speculation', of: [...mispredicts, 'farBranch'] },
  divider: { cycles: 8, blame: 'core', of: [...divisions, 'x87Divide'] },
  lock: { cycles: 16, blame: 'memory', of: ['lockedLoads'] },
  loadFromL2: { cycles: 6, blame: 'memory', of: ['loadL1Misses'], except: 'loadL2Misses' },
  loadFromL3: { cycles: 24, blame: 'memory', of: ['loadL2Misses'], except: 'loadL3Misses' },
  loadFromMemory: { cycles: 100, blame: 'memory', of: ['loadL3Misses'] },
  storeFromL2: { cycles: 3, blame: 'memory', of: ['storeL1Misses'], except: 'storeL2Misses' },
  storeFromL3: { cycles: 12, blame: 'memory', of: ['storeL2Misses'], except: 'storeL3Misses' },
  storeFromMemory: { cycles: 50, blame: 'memory', of: ['storeL3Misses'] },
  codeFromL2: { cycles: 6, blame: 'frontendLatency', of: ['codeL1Misses'], except: 'codeL2Misses' },
  codeFromL3: { cycles: 24, blame: 'frontendLatency', of: ['codeL2Misses'], except: 'codeL3Misses' },
  codeFromMemory: { cycles: 100, blame: 'frontendLatency', of: ['codeL3Misses'] },
  loadWalk: { cycles: 30, blame: 'memory', of: ['loadTlbWalks'] },
  storeWalk: { cycles: 30, blame: 'memory', of: ['storeTlbWalks'] },
  codeWalk: { cycles: 30, blame: 'frontendLatency', of: ['codeTlbWalks'] },
} as const satisfies Record<string, Cost>;

/** All other instructions retire in full cycles, and each such cycle is followed by one that waits for their results. */
const otherInstructions = {
  retiring: { cycles: 1, blame: 'retiring', of: [] },
  dependency: { cycles: 1, blame: 'core', of: [] },
} as const satisfies Record<string, Cost>;

export type CycleKind = keyof typeof table | keyof typeof otherInstructions;
export const costs: Readonly<Record<CycleKind, Cost>> = { ...otherInstructions, ...table };
export const cycleKinds = Object.keys(costs) as CycleKind[];

/** The slots in a cycle. Goldmont's events count three, and a part whose events count none is given four. */
export const widthOf = ({ slotsPerCycle, issueWidth }: Part): number => slotsPerCycle ?? issueWidth ?? 4;

const USES = {
  retiring: 'retiring',
  microcode: 'retiring',
  frontendBandwidth: 'frontend',
  frontendLatency: 'frontend',
  speculation: 'wasted',
  memory: 'backend',
  core: 'backend',
} as const satisfies Record<SlotBlame, SlotUse>;

/** How the slots of one cycle of a kind are used. */
export function slotsIn(kind: CycleKind, width: number): Record<SlotUse, number> {
  const retiring = kind === 'takenBranch' ? 1 : 0;
  return { frontend: 0, wasted: 0, sibling: 0, backend: 0, retiring, [USES[costs[kind].blame]]: width - retiring };
}

/** For each execution count, the slots of one kind of cycle that it causes. A cycle has `width` slots. */
export function slotWeights(kind: CycleKind, width: number): Float64Array {
  const weights = new Float64Array(executionCounts.length);
  const { cycles, of, except } = costs[kind];
  if (kind in otherInstructions) {
    weights[countIndex('instructions')] = 1;
    for (const name of takenBranches) weights[countIndex(name)] = -1;
  }
  for (const name of of) weights[countIndex(name)] = cycles * width;
  if (except) weights[countIndex(except)] = -cycles * width;
  return weights;
}

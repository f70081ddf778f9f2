// This file mirrors tool/protocol.h, which documents each message.
import { range } from '../../base/collections';
import {
  type BranchChanges,
  type BranchFilter,
  countIndex,
  type ExecutionLimit,
  executionCounts,
  VECTOR_BYTES,
} from '../../sim';
import { BRANCH_RING_BYTES, decodeBranchRing } from '../branch-ring';
import { USER_REGS_BYTES } from '../exec/channel/user-regs';
import type { PageFault, Task } from '../kernel/task';

export enum EngineMessage {
  StopBudget,
  StopSyscall,
  StopEmulate,
  StopUnsupported,
  ThreadsEnding,
  Output,
}

/** A thread stops soon after it reaches the loose limit, and right after the instruction that reaches an exact one. */
export interface Budget {
  readonly loose: ExecutionLimit;
  readonly exact: readonly ExecutionLimit[];
  readonly stopsAtPageFault: boolean;
  readonly branches: BranchFilter | undefined;
}

/** An instruction that ran alone. Its operands have no bytes if it lacks them. */
export interface SteppedInstruction extends Record<'load' | 'store', { address: bigint; bytes: number }> {
  readonly address: bigint;
  readonly vectors: Buffer;
  readonly counts: Uint8Array;
}

const MOST_EXACT_LIMITS = 16;

const MOST_LOCATED_FAULTS = 8;

const COUNTS_END = USER_REGS_BYTES + executionCounts.length * Float64Array.BYTES_PER_ELEMENT;
const FAULTS_END = COUNTS_END + 8 + MOST_LOCATED_FAULTS * 16;
const BRANCHES_START = FAULTS_END + 8;
const LAST_START = BRANCHES_START + BRANCH_RING_BYTES;
const VECTORS_START = LAST_START + 40;
const LAST_COUNTS_START = VECTORS_START + VECTOR_BYTES;
export const STOP_BYTES = LAST_COUNTS_START + executionCounts.length;

/** Returns a function that reads what the thread has executed since this stop, up to its last whole block. */
export const liveCountsOf = (stop: Buffer, task: Task) => (): number[] => {
  const bytes = task.read(stop.readBigUInt64LE(FAULTS_END), executionCounts.length * 8);
  return executionCounts.map((_, index) => Number(bytes.readBigUInt64LE(index * 8)));
};

export function countsIn(stop: Buffer): number[] {
  const counts = new DataView(stop.buffer, stop.byteOffset + USER_REGS_BYTES);
  return executionCounts.map((_, index) => counts.getFloat64(index * 8, true));
}

/** The engine says where its first few faults were. The last of these stands for all the rest. */
export function pageFaultsIn(stop: Buffer): PageFault[] {
  const word = (index: number): bigint => stop.readBigUInt64LE(COUNTS_END + 8 * index);
  const all = Number(word(0));
  return range(Math.min(all, MOST_LOCATED_FAULTS)).map((index) => ({
    address: word(1 + 2 * index),
    instruction: word(2 + 2 * index),
    count: index === MOST_LOCATED_FAULTS - 1 ? all - index : 1,
  }));
}

/** @param width the slots in a cycle, by which the loose limit is weighed */
export const branchesIn = (stop: Buffer, width: number): BranchChanges | undefined =>
  decodeBranchRing(stop.subarray(BRANCHES_START), executionCounts, (slots, isMispredicted) => ({
    cycles: Math.round(slots / width),
    fromRing: 'user',
    isMispredicted,
  }));

export function steppedIn(stop: Buffer): SteppedInstruction | undefined {
  const word = (index: number): bigint => stop.readBigUInt64LE(LAST_START + 8 * index);
  if (word(0) === 0n) return undefined;
  return {
    address: word(0),
    load: { address: word(1), bytes: Number(word(2)) },
    store: { address: word(3), bytes: Number(word(4)) },
    vectors: stop.subarray(VECTORS_START, LAST_COUNTS_START),
    counts: stop.subarray(LAST_COUNTS_START, STOP_BYTES),
  };
}

const [HEAD_WORDS, LIMIT_WORDS] = [4, 2 + executionCounts.length];
const budgetWords = new Float64Array(HEAD_WORDS + (1 + MOST_EXACT_LIMITS) * LIMIT_WORDS);
const budgetBytes = new Uint8Array(budgetWords.buffer);
const filterWords = new Uint32Array(budgetWords.buffer, 0, 4);

/** The result is valid until the next call. */
export function encodeBudget({ loose, exact, stopsAtPageFault, branches }: Budget): Uint8Array {
  const limits = [loose, ...exact.slice(0, MOST_EXACT_LIMITS)];
  filterWords.fill(0);
  if (branches?.rings.includes('user')) {
    const kinds = branches.kinds.reduce((bits, kind) => bits | (1 << countIndex(kind)), 0);
    filterWords.set([kinds, branches.depth, Number(branches.isCallStack)]);
  }
  budgetWords.set([limits.length - 1, Number(stopsAtPageFault)], 2);
  limits.forEach(({ remaining, isPrecise = false, weights }, index) => {
    const start = HEAD_WORDS + index * LIMIT_WORDS;
    budgetWords.set([remaining, Number(isPrecise)], start);
    budgetWords.set(weights, start + 2);
  });
  return budgetBytes.subarray(0, 8 * (HEAD_WORDS + limits.length * LIMIT_WORDS));
}

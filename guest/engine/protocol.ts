// This file mirrors tool/protocol.h, which documents each message.
import { range } from '../../base/collections';
import { type ExecutionLimit, executionCounts } from '../../sim';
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
}

const MOST_EXACT_LIMITS = 16;

const MOST_LOCATED_FAULTS = 8;

const COUNTS_END = USER_REGS_BYTES + executionCounts.length * Float64Array.BYTES_PER_ELEMENT;
const FAULTS_END = COUNTS_END + 8 + MOST_LOCATED_FAULTS * 16;
export const STOP_BYTES = FAULTS_END + 8;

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

const LIMIT_WORDS = 1 + executionCounts.length;
const budgetWords = new Float64Array(2 + (1 + MOST_EXACT_LIMITS) * LIMIT_WORDS);
const budgetBytes = new Uint8Array(budgetWords.buffer);

/** The result is valid until the next call. */
export function encodeBudget({ loose, exact, stopsAtPageFault }: Budget): Uint8Array {
  const limits = [loose, ...exact.slice(0, MOST_EXACT_LIMITS)];
  budgetWords.set([limits.length - 1, Number(stopsAtPageFault)]);
  limits.forEach(({ remaining, weights }, index) => {
    budgetWords[2 + index * LIMIT_WORDS] = remaining;
    budgetWords.set(weights, 3 + index * LIMIT_WORDS);
  });
  return budgetBytes.subarray(0, 8 * (2 + limits.length * LIMIT_WORDS));
}

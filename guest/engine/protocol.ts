// This file mirrors tool/protocol.h, which documents each message.
import { type ExecutionLimit, executionCounts } from '../../sim';
import { USER_REGS_BYTES } from '../exec/channel/user-regs';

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
}

const MOST_EXACT_LIMITS = 16;

export const STOP_BYTES = USER_REGS_BYTES + executionCounts.length * Float64Array.BYTES_PER_ELEMENT;

export const countsIn = (stop: Buffer): Float64Array =>
  new Float64Array(Uint8Array.from(stop.subarray(USER_REGS_BYTES)).buffer);

export function encodeBudget({ loose, exact }: Budget): Uint8Array {
  const limits = [loose, ...exact.slice(0, MOST_EXACT_LIMITS)];
  const stride = 1 + executionCounts.length;
  const words = new Float64Array(1 + limits.length * stride);
  words[0] = limits.length - 1;
  limits.forEach(({ remaining, weights }, index) => {
    words[1 + index * stride] = remaining;
    words.set(weights, 2 + index * stride);
  });
  return new Uint8Array(words.buffer);
}

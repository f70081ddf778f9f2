import { constants } from 'node:os';
import { BusError } from '../../../pmu/bus/bus';

export type ErrnoName = keyof typeof constants.errno;

/** Thrown while a system call is served, to make it fail. A `BusError` does the same. */
export class Errno extends Error {
  override readonly name = 'Errno';

  constructor(readonly code: ErrnoName) {
    super(code);
  }
}

/** A failure as the kernel returns it. */
export const failure = (code: ErrnoName): bigint => BigInt(-constants.errno[code]);

/** What a system call returns for a thrown error. Any other error is a bug in pmulab, and is thrown on. */
export function failureFor(error: unknown): bigint {
  if (error instanceof Errno || error instanceof BusError) return failure(error.code);
  throw error;
}

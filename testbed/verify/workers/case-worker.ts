import { setFlagsFromString } from 'node:v8';
import type { CaseTally } from '../summary';

/** Runs one case at a time, in this process or in another. `Failed` describes a failure. */
export interface CaseWorker<Failed> {
  /** Gives nothing if the case fails. */
  run(number: number): CaseTally | undefined | Promise<CaseTally | undefined>;
  /** Shrinks and describes the last case that this worker ran, which must have failed. */
  explain(number: number): Failed | Promise<Failed>;
}

/**
 * Cases leave much garbage, for which V8 would let the heap grow to four times what is in use. They also run so much
 * different code that inlining it takes a quarter of the CPU time, on cores that the other workers need.
 */
export const tuneForCases = (): void => setFlagsFromString('--heap-growing-percent=15 --no-turbo-inlining');

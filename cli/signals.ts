import { constants } from 'node:os';
import { ENDING_SIGNALS } from '../base/signals';

/** Node keeps two more for its debugger and its profiler, which a library must not take but a command may. */
const TRAPPED = [...ENDING_SIGNALS, 'SIGUSR1', 'SIGPROF'] as const;

/** The exit status that a shell reports for a process that this signal killed. */
export const statusAfter = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

/** Sends the signals that would end the process to `handle` instead, until the returned function is called. */
export function trapSignals(handle: (signal: NodeJS.Signals) => void): () => void {
  for (const signal of TRAPPED) process.on(signal, handle);
  return () => TRAPPED.forEach((signal) => process.off(signal, handle));
}

/** Runs a last, synchronous step to its end. A signal that arrives meanwhile is dropped. */
export function uninterrupted<T>(step: () => T): T {
  const untrap = trapSignals(() => undefined);
  try {
    return step();
  } finally {
    untrap();
  }
}

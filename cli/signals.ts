import { constants } from 'node:os';

const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

/** As a shell reports it. */
export const statusAfter = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

/** Until the function that this gives is called, a signal that would end the process goes to `handle` instead. */
export function trapSignals(handle: (signal: NodeJS.Signals) => void): () => void {
  for (const signal of ENDING_SIGNALS) process.on(signal, handle);
  return () => ENDING_SIGNALS.forEach((signal) => process.off(signal, handle));
}

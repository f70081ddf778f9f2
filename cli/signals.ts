import { constants } from 'node:os';

const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

/** The exit status that a shell reports for a process that this signal killed. */
export const statusAfter = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

/** Sends the signals that would end the process to `handle` instead, until the returned function is called. */
export function trapSignals(handle: (signal: NodeJS.Signals) => void): () => void {
  for (const signal of ENDING_SIGNALS) process.on(signal, handle);
  return () => ENDING_SIGNALS.forEach((signal) => process.off(signal, handle));
}

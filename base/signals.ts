import { constants } from 'node:os';

/**
 * The signals that end a process by default, and that Node can catch. Node ignores SIGPIPE and SIGXFSZ, and has no names
 * for the real-time signals. SIGSEGV, SIGBUS and SIGILL are left out: with a handler, a real fault would repeat for ever.
 */
export const ENDING_SIGNALS = 'HUP INT QUIT TRAP ABRT FPE USR2 ALRM TERM STKFLT XCPU VTALRM IO PWR SYS'
  .split(' ')
  .map((name) => `SIG${name}`)
  .filter((name): name is NodeJS.Signals => name in constants.signals);

/**
 * Runs `action` before a signal ends the process, until the returned function is called. A signal that the program
 * handles itself is left to the program.
 */
export function beforeFatalSignal(action: () => void): () => void {
  let isActive = true;
  const listen = (signal: NodeJS.Signals): void => {
    if (isActive) process.prependOnceListener(signal, handle);
  };
  // The listener is absent while the program's own run, because some of those end the process only if they are alone.
  function handle(signal: NodeJS.Signals): void {
    if (process.listenerCount(signal) > 0) return process.nextTick(listen, signal);
    try {
      action();
    } finally {
      process.kill(process.pid, signal);
    }
  }
  ENDING_SIGNALS.forEach(listen);
  return () => {
    isActive = false;
    for (const signal of ENDING_SIGNALS) process.off(signal, handle);
  };
}

import { createHook } from 'node:async_hooks';
import { createContext, Script } from 'node:vm';
import { lazy } from '../../../base/collections';
import { errorCode } from '../../../base/input/text-file';

/** Only the timeout of a `vm` script can interrupt a synchronous loop that never calls the bus. */
const sandbox = lazy(() => ({ context: createContext({}), script: new Script('work()') }));

/** Starts collecting new Node timers. The function that it returns stops collecting, and returns the timers. */
export function collectNodeTimers(): () => NodeJS.Timeout[] {
  const timers: NodeJS.Timeout[] = [];
  const hook = createHook({
    init(_id, type, _trigger, resource) {
      if (type === 'Timeout') timers.push(resource as NodeJS.Timeout);
    },
  }).enable();
  return () => (hook.disable(), timers);
}

/** Runs code that may never return. Any Node timers that it sets are cancelled, so that the process can exit. */
export function runWithTimeout(work: () => void, timeoutMs: number): { timedOut: boolean; usedNodeTimers: boolean } {
  const { context, script } = sandbox();
  const caught = collectNodeTimers();
  let timedOut = false;
  try {
    context.work = work;
    script.runInContext(context, { timeout: timeoutMs, displayErrors: false });
  } catch (error) {
    if (errorCode(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
    timedOut = true;
  } finally {
    caught().forEach(clearTimeout);
  }
  return { timedOut, usedNodeTimers: caught().length > 0 };
}

import { createHook } from 'node:async_hooks';
import { createContext, Script } from 'node:vm';
import { lazy } from '../../../base/collections';
import { errorCode } from '../../../base/input/text-file';

/** Only a script's time limit can end a loop that calls nothing of ours. */
const sandbox = lazy(() => ({ context: createContext({}), script: new Script('work()') }));

/** Collects the timers of Node's that are set from now on, which would keep the process alive. */
export function collectNodeTimers(): () => NodeJS.Timeout[] {
  const timers: NodeJS.Timeout[] = [];
  const hook = createHook({
    init(_id, type, _trigger, resource) {
      if (type === 'Timeout') timers.push(resource as NodeJS.Timeout);
    },
  }).enable();
  return () => (hook.disable(), timers);
}

/** Runs code that may never return, and cancels the timers of Node's that it sets. */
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

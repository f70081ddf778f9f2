// The program that a `ForkedWorker` starts.
import { AdapterWorker } from '../campaign';
import { loadAdapter } from '../load-adapter';
import { type CaseWorker, tuneForCases } from './case-worker';
import { ERRORS, type WorkerReply, type WorkerRequest, type WorkerSettings } from './forked-worker';

async function workerFor(settings: WorkerSettings): Promise<CaseWorker<unknown>> {
  if ('driver' in settings) return new AdapterWorker(await loadAdapter(settings.driver), settings);
  const { ProgramWorker } = require('../command/program-worker') as typeof import('../command/program-worker');
  return new ProgramWorker(settings);
}

let worker: CaseWorker<unknown> | undefined;

async function replyTo({ settings, method, number }: WorkerRequest): Promise<WorkerReply> {
  try {
    return { result: await (worker ??= await workerFor(settings))[method](number) };
  } catch (error) {
    const kind = ERRORS.findIndex((each) => error instanceof each);
    const { message, stack = message } = error as Error;
    return { thrown: { kind, message: kind < 0 ? stack : message } };
  }
}

tuneForCases();
process.on('message', (request: WorkerRequest) => void replyTo(request).then((reply) => process.send?.(reply)));
process.on('disconnect', () => process.exit());

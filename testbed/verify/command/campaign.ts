import { availableParallelism } from 'node:os';
import { present, range } from '../../../base/collections';
import { refuseUnknownOptions } from '../../../base/input/input-error';
import { refuseBadCommand } from '../../exec/exec';
import { caseRange, positive, VERIFY_KEYS } from '../campaign';
import { type CaseTally, SummaryBuilder } from '../summary';
import type { CaseWorker } from './case-worker';
import type { ForkedWorker } from './forked-worker';
import type { CommandReport, VerifyCommandOptions } from './options';

const COMMAND_KEYS = ['events', 'maxDuration', 'onlyFaults', 'skipFaults', 'ignoreRules', 'user', 'perf', 'jobs'];

/** Runs a program through a seeded series of cases under `exec`, and checks every property in each. */
export async function verifyCommand(command: readonly string[], options: VerifyCommandOptions): Promise<CommandReport> {
  refuseBadCommand('verifyCommand', command);
  refuseUnknownOptions(options, [...VERIFY_KEYS, ...COMMAND_KEYS]);
  // Loaded here, because a campaign for an adapter does not need the simulated kernel.
  const { LocalWorker } = require('./case-worker') as typeof import('./case-worker');
  const forking = require('./forked-worker') as typeof import('./forked-worker');
  const { onProgress, jobs = availableParallelism(), ...rest } = options;
  const settings = { ...rest, command };
  const [first, last] = caseRange(options);
  const others = Math.min(positive('jobs', jobs), last - first) - 1;
  const local = new LocalWorker(settings);

  const tallies = new Map<number, CaseTally>();
  let failed: { readonly number: number; readonly worker: CaseWorker } | undefined;
  let [next, end] = [first, last];
  // Cases are taken in order, so every case before a failed one is finished too, and the first failure is found.
  const work = async (worker: CaseWorker, upTo = last): Promise<void> => {
    while (next <= Math.min(end, upTo)) {
      const number = next++;
      const tally = await worker.run(number);
      if (tally) tallies.set(number, tally);
      else if (number <= end) [failed, end] = [{ number, worker }, number - 1];
      onProgress?.(tallies.size, last - first + 1);
    }
  };

  let forked: ForkedWorker[] = [];
  try {
    onProgress?.(0, last - first + 1);
    // The first case runs alone. It compiles what `exec` needs, and shows at once if the command cannot run.
    await work(local, first);
    forked = range(failed ? 0 : Math.max(others, 0)).map(() => new forking.ForkedWorker(settings));
    await Promise.all([local, ...forked].map((worker) => work(worker)));
    const totals = new SummaryBuilder();
    for (let number = first; number <= end; number++) totals.add(present(tallies.get(number)));
    return { ...totals.summary(), ...(failed && { failure: await failed.worker.explain(failed.number) }) };
  } finally {
    end = 0;
    await Promise.all(forked.map((worker) => worker.close()));
  }
}

// `--truth`, with its `-e` and `-M`, for any command that runs software on a simulated machine.
import type { Command } from 'commander';
import type { SimulatedMachine } from '../sim';
import { type Invocation, resultsFile } from './invocation';
import { refuseOptions, repeatedOption } from './options';

export interface TruthOptions {
  readonly truth?: string;
  readonly event?: string[];
  readonly metrics?: string[];
}

export const addTruthOptions = (command: Command): Command =>
  command
    .option('--truth <file>', 'write the true count of each counter that is enabled to this file, as JSON lines')
    .addOption(repeatedOption('-e, --event <events>', 'for --truth: add these events, over the whole run and all CPUs'))
    .addOption(repeatedOption('-M, --metrics <metrics>', 'for --truth: add these metrics in the same way'));

/** Starts recording, if `--truth` was given. Call the returned function when the run is over. */
export function startTruth(machine: SimulatedMachine, options: TruthOptions, invocation: Invocation): () => void {
  const { truth, event: events, metrics } = options;
  if (truth === undefined) {
    refuseOptions(options, ['event', 'metrics'], 'is for the lines of --truth, which is not given');
    return () => undefined;
  }
  const { recordTruth } = require('../testbed/truth/truth-lines') as typeof import('../testbed/truth/truth-lines');
  const file = resultsFile({ output: truth }, invocation);
  // Standard output is the program's too, so the lines for it wait until the program has ended.
  const held: string[] = [];
  const write = (text: string): void => (file ? file.line(text) : void held.push(text));
  const end = recordTruth(machine, { events, metrics }, (line) => write(JSON.stringify(line)));
  return () => {
    end();
    for (const text of held) invocation.out.line(text);
    invocation.out.flush();
    file?.commit();
  };
}

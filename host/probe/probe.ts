import { discover } from '../../driver';
import { ChangeTracker, undoHistory, WritableRegisters } from '../../driver/linux';
import { NS_PER_MS } from '../../base/duration';
import { SimulatedMachine } from '../../sim';
import type { MachineSettings } from '../../machines/load-machine';
import { isRefusal, type PlannedTrial } from './plan';
import { orFault, Prober, type ProbedMachine } from './prober';

/** What the host and the model answered to one question, or why it was not asked. */
export type ProbeResult = { readonly behaviour: string; readonly counter: string; readonly question: string } & (
  | { readonly outcome: 'same' | 'different'; readonly host: string; readonly model: string }
  | { readonly outcome: 'skipped'; readonly reason: string }
);

/** The model of a captured machine, with every CPU busy, behind the same guard and journal as the host. */
export function probedModel(settings: MachineSettings): ProbedMachine {
  const machine = new SimulatedMachine({ ...settings, offline: [] }, { workload: { ipc: 1 } });
  const writable = new WritableRegisters(machine.registers, discover(machine.registers));
  const tracker = new ChangeTracker(writable);
  return {
    bus: tracker.bus,
    pause: (ms) => machine.advance({ ns: ms * NS_PER_MS }),
    undo() {
      undoHistory(writable, tracker.history);
      tracker.forget();
    },
  };
}

function observe(machine: ProbedMachine, trial: PlannedTrial): string {
  const prober = new Prober(machine, trial.counter);
  try {
    prober.claim();
    return orFault(() => trial.observe(prober));
  } finally {
    machine.undo();
  }
}

/** If the model refuses the trial, for example because it lacks the register, the error is its answer. */
function modelsAnswer(model: ProbedMachine, trial: PlannedTrial): string {
  try {
    return observe(model, trial);
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return error.message;
  }
}

/** Runs one trial on the host and on the model, and restores both. */
export function compare(host: ProbedMachine, model: ProbedMachine, trial: PlannedTrial): ProbeResult {
  const asked = { behaviour: trial.behaviour, counter: trial.counter.name, question: trial.question };
  if (trial.skipReason !== undefined) return { ...asked, outcome: 'skipped', reason: trial.skipReason };
  try {
    const [first, expected] = [observe(host, trial), modelsAnswer(model, trial)];
    // The kernel may have touched the counter meanwhile, so a difference must show twice.
    const answers = { host: first === expected ? first : observe(host, trial), model: expected };
    return { ...asked, outcome: answers.host === answers.model ? 'same' : 'different', ...answers };
  } catch (error) {
    if (!isRefusal(error)) throw error;
    return { ...asked, outcome: 'skipped', reason: error.message };
  }
}

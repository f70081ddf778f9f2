import { InputError } from '../../base/input/input-error';
import { type MachineOptions, SimulatedMachine } from '../../sim';
import { checkInput, type TraceCheckOptions } from './check-input';
import { byLine, type Finding } from './finding';

/** `workload`, `seed` and `faults` are for a script. */
export interface CheckFileOptions extends TraceCheckOptions, MachineOptions {
  /** Hears what is amiss in a file that can still be read, such as a trace that is cut off. */
  readonly onWarning?: (message: string) => void;
}

/** What `pmulab check` finds in a script or a trace, in the order of its lines. */
export function checkFile(path: string, given: CheckFileOptions = {}): Finding[] {
  const { workload, seed, faults, onWarning = (): void => undefined, ...options } = given;
  const findings: Finding[] = [];
  checkInput(path, (finding) => findings.push(finding), options, {
    warn: onWarning,
    machineFor(said) {
      const machine = options.machine ?? said.machine;
      if (machine === undefined) throw new InputError(`${path} is a script, and needs a machine to run on`);
      return new SimulatedMachine(machine, {
        workload: workload ?? said.workload,
        seed: seed ?? said.seed,
        faults: faults ?? said.fault,
        eventsFiles: options.eventsFiles,
      });
    },
  });
  return findings.sort(byLine);
}

import { InputError } from '../../base/input/input-error';
import { type MachineOptions, SimulatedMachine } from '../../sim';
import { checkInput, type TraceCheckOptions } from './check-input';
import { byLine, type Finding } from './finding';

/** `workload`, `seed` and `faults` apply only to a script. */
export interface CheckFileOptions extends TraceCheckOptions, MachineOptions {
  /** Called for a problem that does not stop the check, such as a trace that is cut off. */
  readonly onWarning?: (message: string) => void;
}

/** Checks a script or a trace as `pmulab check` does, and returns the findings in the order of their lines. */
export function checkFile(path: string, given: CheckFileOptions = {}): Finding[] {
  const { workload, seed, faults, onWarning = (): void => undefined, ...options } = given;
  const findings: Finding[] = [];
  checkInput(path, (finding) => findings.push(finding), options, {
    warn: onWarning,
    machineFor(declared) {
      const machine = options.machine ?? declared.machine;
      if (machine === undefined) throw new InputError(`${path} is a script, and needs a machine to run on`);
      return new SimulatedMachine(machine, {
        workload: workload ?? declared.workload,
        seed: seed ?? declared.seed,
        faults: faults ?? declared.fault,
        eventsFiles: options.eventsFiles,
      });
    },
  });
  return findings.sort(byLine);
}

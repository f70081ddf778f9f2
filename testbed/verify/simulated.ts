import { InputError } from '../../base/input/input-error';
import { SimulatedMachine } from '../../sim';
import { inspectValue } from './trial/results';

/** The public `Machine` hides what the test bed needs of one. */
export function asSimulated(machine: unknown): SimulatedMachine {
  if (machine instanceof SimulatedMachine) return machine;
  throw new InputError(`expected a machine from createMachine, not ${inspectValue(machine)}`);
}

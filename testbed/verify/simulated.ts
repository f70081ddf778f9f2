import { InputError } from '../../base/input/input-error';
import { SimulatedMachine } from '../../sim/machine';
import { shown } from './trial/lines';

/** The public `Machine` hides what the test bed needs of one. */
export function asSimulated(machine: unknown): SimulatedMachine {
  if (machine instanceof SimulatedMachine) return machine;
  throw new InputError(`expected a machine from createMachine, not ${shown(machine)}`);
}

import { catalogOf } from '../../events/catalogs';
import { createMachine, InputError } from '../../index';
import { zen5 } from '../../pmu/amd/parts';

export const catalog = catalogOf(zen5);
export const oneCpu = { extends: 'zen5', cores: 1, smt: false, umcs: 1 };

export function after(span, workload, settings = oneCpu) {
  const machine = createMachine(settings, { workload });
  machine.advance(span);
  return machine;
}

/** The message of the input error that `action` must throw. */
export function refusal(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof InputError) return error.message;
    throw error;
  }
  throw new Error('the input was accepted');
}

import { SimulatedMachine } from '../../../sim';

export const TOP = 1n << 48n;

/** One instruction a cycle, in user mode. */
export const faulty = (machine, faults, more = {}) =>
  new SimulatedMachine(machine, { workload: { ipc: 1 }, faults, ...more });

/** The code of the error that an access fails with. */
export function codeOf(access) {
  try {
    access();
    return undefined;
  } catch (error) {
    return error.code ?? error.message;
  }
}

export function interruptsOf(machine) {
  const seen = [];
  machine.bus.pmi.subscribe(({ cpu }) => seen.push({ cpu, ns: machine.bus.clock.nowNs() }));
  return seen;
}

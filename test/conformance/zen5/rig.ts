import { createMachine } from '../../../index';

export const WRAP = 1n << 48n;

/** A Zen 5 with short names for its accesses, which go to CPU 0 unless told otherwise. */
export function rig(workload = {}, settings = {}, seed = 1) {
  const machine = createMachine({ extends: 'zen5', ...settings }, { workload, seed });
  const pmis = [];
  machine.bus.pmi.subscribe(({ cpu }) => pmis.push(cpu));
  const read = (address, cpu = 0) => machine.bus.readMsr(cpu, address);
  const write = (address, value, cpu = 0) => machine.bus.writeMsr(cpu, address, value);
  const run = (cycles) => machine.advance({ cycles });
  /** Programs a control, and returns what the counter after it gains. */
  const count = (address, control, cycles = 1000, cpu = 0) => {
    write(address + 1, 0n, cpu);
    write(address, control, cpu);
    run(cycles);
    return read(address + 1, cpu);
  };
  return { machine, pmis, read, write, run, count };
}

import { createMachine } from '../../../index';
import { raisesGp } from '../../support/faults';
import { upTo } from '../../support/numbers';

export const bit = (position) => 1n << BigInt(position);
/** The bits from `high` down to `low`. */
export const bits = (high, low) => bit(high + 1) - bit(low);

export const [PMC, FULL_PMC, SELECT, FIXED] = [0xc1, 0x4c1, 0x186, 0x309];
export const [FIXED_CTRL, STATUS, GLOBAL_CTRL, CLEAR, SET, INUSE] = [0x38d, 0x38e, 0x38f, 0x390, 0x391, 0x392];
export const [DEBUGCTL, PEBS_ENABLE, APIC_ENTRY] = [0x1d9, 0x3f1, 0x834];

const large = { eax: 0x07300403, withoutSmt: 0x07300803, ebx: 0, edx: 0x603, threads: 2, fullWidth: true };
const skylake = { ...large, eax: 0x07300404, withoutSmt: 0x07300804, tsx: true };
const nehalem = { eax: 0x07300403, ebx: 4, edx: 0x603, threads: 2, fullWidth: false };
const goldmont = { eax: 0x07300404, ebx: 0, edx: 0x603, threads: 1, fullWidth: true };
const small = { eax: 0x07280203, ebx: 0, edx: 0x503, threads: 1, fullWidth: false };

const rows = {
  skylake: { ...skylake, model: 0x5e },
  kabylake: { ...skylake, model: 0x9e },
  coffeelake: { ...skylake, model: 0x9e },
  cascadelake: { ...skylake, model: 0x55 },
  'skylake-sp': { ...skylake, model: 0x55 },
  broadwell: { ...large, model: 0x47, tsx: true },
  haswell: { ...large, model: 0x3c, tsx: true },
  'haswell-e': { ...large, model: 0x3f, tsx: true },
  ivybridge: { ...large, model: 0x3a },
  'ivybridge-e': { ...large, model: 0x3e },
  sandybridge: { ...large, model: 0x2a },
  'westmere-sp': { ...nehalem, model: 0x25 },
  'westmere-dp': { ...nehalem, model: 0x2c },
  nehalem: { ...nehalem, model: 0x1a, ebx: 0x44 },
  // No source says whether Knights Landing has full-width writes, so the tests go by its PERF_CAPABILITIES.
  knl: { ...small, model: 0x57, threads: 4, fullWidth: undefined },
  'goldmont-plus': { ...goldmont, model: 0x7a, edx: 0x8603 },
  goldmont: { ...goldmont, model: 0x5c },
  airmont: { ...small, model: 0x4c, fullWidth: true },
  silvermont: { ...small, model: 0x37, edx: 0x4503, fullWidth: true },
  bonnell: { ...small, model: 0x1c, threads: 2 },
};

/** A machine of two cores, with short names for its accesses, which go to CPU 0 unless told otherwise. */
export function rig({ name, smt }, workload = {}, settings = {}) {
  const machine = createMachine({ extends: name, sockets: 1, cores: 2, smt, ...settings }, { workload });
  const pmis = [];
  machine.bus.pmi.subscribe(({ cpu }) => pmis.push(cpu));
  const read = (address, cpu = 0) => machine.bus.readMsr(cpu, address);
  const write = (address, value, cpu = 0) => machine.bus.writeMsr(cpu, address, value);
  const run = (cycles) => machine.advance({ cycles });
  /** What general counter `n` gains under a control. */
  const count = (control, cycles = 1000, n = 0, cpu = 0) => {
    write(SELECT + n, 0n, cpu);
    write(PMC + n, 0n, cpu);
    write(SELECT + n, control, cpu);
    run(cycles);
    return read(PMC + n, cpu);
  };
  const exists = (address) => !raisesGp(() => read(address));
  /** The bits that can each be written alone without a #GP. */
  const accepted = (address) =>
    upTo(64).reduce((mask, n) => (raisesGp(() => write(address, bit(n))) ? mask : mask | bit(n)), 0n);
  return { machine, pmis, read, write, run, count, exists, accepted };
}

/** Every preset with architectural counters, with SMT on and off. */
export const parts = Object.entries(rows).flatMap(([name, row]) =>
  (row.threads > 1 ? [true, false] : [false]).map((smt) => {
    const eax = smt ? row.eax : (row.withoutSmt ?? row.eax);
    const [version, counters, width] = [0, 8, 16].map((shift) => (eax >> shift) & 0xff);
    const fullWidth = row.fullWidth ?? (rig({ name, smt }).read(0x345) & 0x2000n) !== 0n;
    const title = `${name}, SMT ${smt ? 'on' : 'off'}`;
    return { ...row, name, smt, title, eax, version, counters, width, fullWidth, wrap: bit(width) };
  }),
);

export const partsNamed = (...names) => parts.filter(({ name }) => names.includes(name));

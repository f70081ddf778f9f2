import type { SimulatedMachine } from '../../../sim';
import { lines, type MachineFiles } from '../machine-files';

/** The modules of Linux whose devices, PMUs or files the simulated kernel has. Linux loads some on only one vendor's. */
const MODULES = {
  every: ['msr', 'cpuid', 'msr_safe', 'rapl', 'intel_rapl_common', 'intel_rapl_msr'],
  intel: ['intel_uncore', 'intel_cstate'],
  amd: ['amd_uncore'],
};

/** /sys/module. Every module is loaded for the whole run. */
export const moduleFiles = ({ spec }: SimulatedMachine): MachineFiles =>
  [...MODULES.every, ...MODULES[spec.part.vendor]].flatMap((name) =>
    lines({ [`/sys/module/${name}/initstate`]: 'live' }),
  );

import type { SimulatedMachine } from '../../sim';
import { Errno } from './abi/errno';
import { CpuSet } from './cpus/cpu-set';
import { CpuidTopology } from './cpus/cpuid-topology';
import { lines, type LiveFile, type MachineFiles } from './machine-files';
import { cpuinfo } from './procfs/cpuinfo';
import { interrupts } from './procfs/interrupts';
import { cpuTimes } from './procfs/stat';
import { cpuFiles } from './sysfs/cpu';
import { moduleFiles } from './sysfs/modules';
import { nodeFiles } from './sysfs/node';
import { pciFiles } from './sysfs/pci';
import { powercapFiles } from './sysfs/powercap';

/** The file starts and stops the watchdog of the `nmi-watchdog` fault. Without that fault, it only stores the value. */
function watchdogSwitch({ faults }: SimulatedMachine): LiveFile {
  let isOn = faults.watchdogBit !== undefined;
  return {
    read: () => `${Number(isOn)}\n`,
    write(text) {
      if (!/^\s*[01]\s*$/.test(text)) throw new Errno('EINVAL');
      if (isOn === text.includes('1')) return;
      isOn = !isOn;
      faults.switchWatchdog(isOn);
    },
  };
}

/** The files in /sys and /proc that describe the machine. `devices/` and `perf/` provide their own files. */
export function systemFiles(machine: SimulatedMachine): MachineFiles {
  const { spec, registers } = machine;
  const topology = new CpuidTopology(spec, (cpu, leaf, subleaf) =>
    spec.map.isOnline(cpu.id) ? registers.cpuid(cpu.id, leaf, subleaf) : spec.cpuid(cpu, leaf, subleaf),
  );
  const cpus = new CpuSet(machine);
  const isLockedDown = machine.faults.has('lockdown');
  // Hide TSX, as Linux's default tsx=off does. LIKWID avoids counter 3 whenever it sees these flags.
  const hiddenFlags = machine.faults.has('tfa-pmc3') ? [] : ['hle', 'rtm'];
  return [
    ['/proc/cpuinfo', { read: () => cpuinfo(topology, cpus, hiddenFlags) }],
    ['/proc/interrupts', interrupts(machine, cpus)],
    ['/proc/stat', { read: () => cpuTimes(machine, cpus) }],
    ['/proc/sys/kernel/nmi_watchdog', watchdogSwitch(machine)],
    ['/sys/devices/system/cpu', { directory: () => cpuFiles(topology, cpus) }],
    ['/sys/devices/system/node', { directory: () => nodeFiles(cpus) }],
    ...powercapFiles(machine, cpus),
    ...moduleFiles(machine),
    ...pciFiles(registers.pciFunctions().length > 0 ? spec : {}, cpus),
    ...lines({
      '/sys/kernel/security/lockdown': `${isLockedDown ? 'none [integrity]' : '[none] integrity'} confidentiality`,
      '/sys/kernel/cpu_byteorder': 'little',
    }),
  ];
}

import type { SimulatedMachine } from '../../sim';
import { Errno } from './abi/errno';
import { CpuSet } from './cpus/cpu-set';
import { CpuidTopology } from './cpus/cpuid-topology';
import { lines, type LiveFile, type MachineFiles } from './machine-files';
import { cpuinfo } from './procfs/cpuinfo';
import { cpuTimes } from './procfs/stat';
import { cpuFiles } from './sysfs/cpu';
import { nodeFiles } from './sysfs/node';
import { pciFiles } from './sysfs/pci';

/** Without the fault there is no watchdog to start, and the file only keeps what is written. */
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

/** The machine as Linux shows it in /sys and /proc. Device files and perf's PMUs are made elsewhere. */
export function systemFiles(machine: SimulatedMachine): MachineFiles {
  const [processor, cpus] = [new CpuidTopology(machine.spec), new CpuSet(machine)];
  const isLockedDown = machine.faults.has('lockdown');
  // As under Linux's default of tsx=off. LIKWID gives up counter 3 wherever it sees these, erratum or not.
  const hiddenFlags = machine.faults.has('tfa-pmc3') ? [] : ['hle', 'rtm'];
  return [
    ['/proc/cpuinfo', { read: () => cpuinfo(processor, cpus, hiddenFlags) }],
    ['/proc/stat', { read: () => cpuTimes(machine, cpus) }],
    ['/proc/sys/kernel/nmi_watchdog', watchdogSwitch(machine)],
    ['/sys/devices/system/cpu', { directory: () => cpuFiles(processor, cpus) }],
    ['/sys/devices/system/node', { directory: () => nodeFiles(cpus) }],
    ...pciFiles(machine.spec, cpus),
    ...lines({
      '/sys/kernel/security/lockdown': `${isLockedDown ? 'none [integrity]' : '[none] integrity'} confidentiality`,
      '/sys/kernel/cpu_byteorder': 'little',
      '/sys/module/msr/initstate': 'live',
      '/sys/module/cpuid/initstate': 'live',
    }),
  ];
}

import { intelDeviceId, mapClientUncore, visibleCore } from '../../driver';
import { cboUnit, hostBridge } from '../../pmu/intel/client-uncore';
import { cacheLeaf, featureLeaf, perfmonLeaf, topologyLeaf } from '../../pmu/intel/cpuid';
import { asIntel } from '../../pmu/intel/design';
import { perfStatus, uncoreStatus } from '../../pmu/intel/platform-registers';
import type { Uncore } from '../../pmu/intel/uncore';
import type { MachineSettings } from '../../machines/load-machine';
import { serverSettings } from './server';
import type { CaptureSource, VendorCapture } from './vendor';

function clientSettings({ bus, machine }: CaptureSource): MachineSettings {
  const cbos = machine.boxes(cboUnit).filter(({ unusable }) => !unusable).length;
  return {
    ...(cbos > 0 && { cbos }),
    host_bridge: intelDeviceId(bus, new Set(bus.pciFunctions()), hostBridge.name) ?? 0,
    imc_base: Number(mapClientUncore(bus).memoryBase?.() ?? 0n),
  };
}

const uncoreSettings: Record<Uncore['kind'], (source: CaptureSource, sockets: number) => MachineSettings> = {
  client: clientSettings,
  server: serverSettings,
  icelake: (...args) => (require('./icelake') as typeof import('./icelake')).icelakeSettings(...args),
};

export function intelCapture(source: CaptureSource): VendorCapture {
  const { bus, machine, cpu } = source;
  const part = asIntel(machine.part);
  const { design, uncore, chip } = part;
  const lastLeaf = bus.cpuid(cpu, 0).eax;
  const leaves = [featureLeaf, cacheLeaf, perfmonLeaf, topologyLeaf].map(({ number }) => [number, 0] as const);
  const { isGuest, hasTransactions } = visibleCore((leaf, subleaf) => bus.cpuid(cpu, leaf, subleaf), part);
  if (isGuest)
    source.note("The host is a virtual machine. Add '--fault kvm-guest' to see this machine as a guest does.");
  if (design.tsx && !hasTransactions()) source.note('The host has no TSX, and this machine has.');
  // KVM makes up the ratios in a guest's MSRs.
  const busMhz = isGuest ? undefined : chip.busMhz;
  const stated = (register: typeof perfStatus, mhz: number) => (): number =>
    register.layout.fields.ratio.read(bus.readMsr(cpu, register.address)) * mhz;
  return {
    hints: {
      smtThreads: design.threads,
      leaves: [...leaves, [topologyLeaf.number, 1] as const].filter(([leaf]) => leaf <= lastLeaf),
    },
    identity: { last_leaf: lastLeaf },
    uncore: (sockets) => (uncore ? uncoreSettings[uncore.kind](source, sockets) : {}),
    statedClocks:
      busMhz === undefined
        ? {}
        : { core: stated(perfStatus, busMhz), ...(chip.uncoreRatio && { uncore: stated(uncoreStatus, busMhz) }) },
  };
}

import { lazy, range, unique } from '../../base/collections';
import type { Bus } from '../../pmu/bus/bus';
import { cboConfig, cboUnit, hostBridge, imcUnit, MOST_CBOS } from '../../pmu/intel/client-uncore';
import type { Cpu } from '../../pmu/topology';
import { onAnyCpu } from '../discovery/topology';
import { intelDeviceId, type UncoreMap } from './uncore-map';

/** As in Linux, the host bridge's device ID says whether this is the uncore that the driver knows. */
export function mapClientUncore(bus: Bus, cpus: readonly Cpu[] = []): UncoreMap & { memoryBase?(): bigint } {
  const id = intelDeviceId(bus, new Set(bus.pciFunctions()), hostBridge.name);
  if (!hostBridge.ids.some((known) => known === id)) return { ranks: () => [] };
  const dword = (offset: number): bigint => bus.readPci(hostBridge.name, hostBridge.baseOffset + offset);
  const memoryBase = lazy(() => ((dword(4) << 32n) | dword(0)) & hostBridge.baseMask);
  return {
    memoryBase,
    ranks(unit) {
      if (unit !== cboUnit) return unit === imcUnit && memoryBase() === 0n ? [] : [0];
      const config = onAnyCpu(bus, bus.onlineCpus(), (cpu) => bus.readMsr(cpu, cboConfig.address));
      // A cache slice stays in use while its core is offline, so the number of online cores does not limit the CBos.
      const slices = Math.max(cboConfig.layout.fields.banks.read(config) - 1, 0);
      // Ten-core parts have a slice for each core, and no source says whether this register counts beyond eight.
      return range(slices < MOST_CBOS ? slices : Math.max(slices, unique(cpus.map(({ core }) => core)).length));
    },
  };
}

import { range } from '../../pmu/base/collections';
import type { Bus } from '../../pmu/bus';
import { cboConfig, cboUnit, hostBridge, imcUnit, MOST_CBOS } from '../../pmu/intel/client-uncore';
import { intelDeviceId, NO_UNCORE, type UncoreMap } from './uncore-map';

/** Later parts with another uncore have the same CPUID models, so the host bridge decides. */
export function mapClientUncore(bus: Bus): UncoreMap {
  const id = intelDeviceId(bus, new Set(bus.pciFunctions()), hostBridge.name);
  if (id === undefined || !hostBridge.ids.includes(id)) return NO_UNCORE;
  const dword = (offset: number): bigint => bus.readPci(hostBridge.name, hostBridge.baseOffset + offset);
  const memoryBase = ((dword(4) << 32n) | dword(0)) & hostBridge.baseMask;
  return {
    ...NO_UNCORE,
    memoryBase,
    ranks(unit, home) {
      if (unit !== cboUnit) return unit === imcUnit && memoryBase === 0n ? [] : [0];
      const banks = cboConfig.layout.fields.banks.read(bus.readMsr(home.id, cboConfig.address));
      // A slice stays in use while its core is offline, so the cores that we can see do not limit them.
      return range(Math.max(0, Math.min(banks - 1, MOST_CBOS)));
    },
  };
}

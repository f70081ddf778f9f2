import { lazy, present, range } from '../../base/collections';
import type { Bus } from '../../pmu/bus/bus';
import {
  alderLakeUncore,
  alderLakeUnits,
  controllerWindows,
  FREE_RUNNING_LINES,
} from '../../pmu/intel/alderlake-uncore';
import { cboConfig, hostBridge } from '../../pmu/intel/client-uncore';
import { freeRunningConfig } from '../../pmu/intel/server-units';
import { boxRegistersOf } from '../../pmu/intel/uncore';
import { onAnyCpu } from '../discovery/topology';
import { intelDeviceId, type UncoreMap } from './uncore-map';

/** UNC_M_CAS_COUNT_RD and _WR. */
const [CAS_READS, CAS_WRITES] = [0x22n, 0x23n];
const [, [, READS_MASK], [, WRITES_MASK]] = FREE_RUNNING_LINES;

/** The address of the first memory controller, or 0 if there is none. Linux and PCM take it from any host bridge. */
function controllersBase(bus: Bus): bigint {
  if (intelDeviceId(bus, new Set(bus.pciFunctions()), hostBridge.name) === undefined) return 0n;
  const dword = (offset: number): bigint => bus.readPci(hostBridge.name, hostBridge.baseOffset + offset);
  const low = dword(0);
  return low & hostBridge.enable ? ((dword(4) << 32n) | low) & controllerWindows.baseMask : 0n;
}

export function mapAlderLakeUncore(bus: Bus): UncoreMap {
  const { cbo, imc, imcFreeRunning } = alderLakeUnits;
  const base = lazy(() => controllersBase(bus));
  return {
    memoryBase: (_unit, _home, rank) => base() + BigInt(rank) * controllerWindows.bytes,
    sameTraffic: (config) => [
      imc,
      present(imcFreeRunning.control.fields.umask).read(config) === WRITES_MASK ? CAS_WRITES : CAS_READS,
    ],
    dataReads: freeRunningConfig(READS_MASK),
    ranks(unit) {
      if ((unit === imc || unit === imcFreeRunning) && base() === 0n) return [];
      if (unit !== cbo) return range(boxRegistersOf(alderLakeUncore, unit).length);
      const config = onAnyCpu(bus, bus.onlineCpus(), (cpu) => bus.readMsr(cpu, cboConfig.address));
      return range(cboConfig.layout.fields.banks.read(config));
    },
  };
}

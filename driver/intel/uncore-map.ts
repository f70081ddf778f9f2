import type { Bus } from '../../pmu/bus/bus';
import { INTEL_VENDOR, pciIdentity } from '../../pmu/pci';
import type { Cpu } from '../../pmu/topology';
import type { UnitType } from '../../pmu/unit';

/** What discovery has found of an uncore. */
export interface UncoreMap {
  /** The boxes of a unit that have work to do, in the socket of this CPU. */
  ranks(unit: UnitType, home: Cpu): readonly number[];
  pciFunction?(unit: UnitType, home: Cpu, rank: number): string | undefined;
  /** Where the registers in memory space begin. */
  readonly memoryBase?: bigint;
}

/** A function's device ID, if it exists and is Intel's. */
export function intelDeviceId(bus: Bus, present: ReadonlySet<string>, name: string): number | undefined {
  const identity = present.has(name) ? bus.readPci(name, pciIdentity.offset) : 0n;
  return pciIdentity.vendor.read(identity) === INTEL_VENDOR ? pciIdentity.device.read(identity) : undefined;
}

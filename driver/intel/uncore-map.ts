import type { Bus } from '../../pmu/bus/bus';
import { INTEL_VENDOR, pciIdentity } from '../../pmu/pci';
import type { Cpu } from '../../pmu/topology';
import type { UnitType } from '../../pmu/unit';

/** What discovery has found of an uncore. */
export interface UncoreMap {
  /** The event of a programmable unit whose box of the same rank counts the traffic of a free-running counter. */
  sameTraffic?(config: bigint): readonly [unit: UnitType, config: bigint];
  /** The event of the free-running counter of reads from memory, if it is not that of the Skylake client. */
  readonly dataReads?: bigint;
  /** The numbers of the unit's active boxes in this CPU's socket. */
  ranks(unit: UnitType, home: Cpu): readonly number[];
  pciFunction?(unit: UnitType, home: Cpu, rank: number): string | undefined;
  /** The address from which a box's MMIO registers are offset. */
  memoryBase?(unit: UnitType, home: Cpu, rank: number): bigint | undefined;
  /** Why the box at this base must not be written, if the machine's own account of it differs from its declaration. */
  whyUnconfirmed?(unit: UnitType, home: Cpu, rank: number, base: string | bigint | undefined): string | undefined;
}

/** A PCI function's device ID, if the function exists and its vendor is Intel. */
export function intelDeviceId(bus: Bus, present: ReadonlySet<string>, name: string): number | undefined {
  const identity = present.has(name) ? bus.readPci(name, pciIdentity.offset) : 0n;
  return pciIdentity.vendor.read(identity) === INTEL_VENDOR ? pciIdentity.device.read(identity) : undefined;
}

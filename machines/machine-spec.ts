import { cached } from '../base/collections';
import type { CpuidResult } from '../pmu/bus/bus';
import type { Part } from '../pmu/part';
import type { Site } from '../pmu/register-def';
import type { Cpu } from '../pmu/topology';
import { type Box, boxesOf, type ClockName, type UnitCount, type UnitType } from '../pmu/unit';
import type { DeviceKind } from '../sim/hardware/device';
import type { PciFunction } from './pci-function';
import type { Wiring } from '../sim/signals/signal';
import type { Timebase } from './timebase';

/** All about a simulated machine that never changes: a preset or a machine file, worked out. */
export interface Platform {
  readonly name: string;
  readonly description: string;
  readonly part: Part;
  /** By Linux's number, offline ones included. */
  readonly cpus: readonly Cpu[];
  readonly online: readonly Cpu[];
  readonly units: readonly UnitCount[];
  readonly timebase: Timebase;
  readonly wiring: Wiring;
  cpuid(cpu: Cpu, leaf: number, subleaf: number): CpuidResult;
  /** What stands behind a register. */
  deviceKind(site: Site): DeviceKind;
  /** The register that an RDPMC index reads. */
  rdpmcSite(index: number): Site | undefined;
  /** The value of a read-only MSR that describes the machine. */
  readonly descriptor?: (cpu: Cpu, site: Site) => bigint | undefined;
  /** By the name that sysfs gives each. */
  readonly pci?: ReadonlyMap<string, PciFunction>;
  /** Where the registers that are in memory space begin. */
  readonly memoryWindow?: { readonly base: bigint; readonly bytes: bigint };
}

/** Machine files give every clock in whole MHz. */
export const megahertz = ({ ticksPerSecond, ticksPerCycle }: Timebase, clock: ClockName): number =>
  Number(ticksPerSecond / ticksPerCycle[clock]) / 1e6;

const boxesByPlatform = new WeakMap<Platform, Map<UnitType, Box[]>>();

export const unitCount = (platform: Platform, unit: UnitType): UnitCount | undefined =>
  platform.units.find((count) => count.unit === unit);

export function boxesOfUnit(platform: Platform, unit: UnitType): readonly Box[] {
  const byUnit = cached(boxesByPlatform, platform, () => new Map<UnitType, Box[]>());
  return cached(byUnit, unit, () => {
    const count = unitCount(platform, unit);
    return boxesOf(unit, platform.online, ({ socket }) => count?.working?.(socket) ?? count?.boxes ?? 0);
  });
}

const sitesByPlatform = new WeakMap<Platform, Site[]>();

export const sitesOf = (platform: Platform): readonly Site[] =>
  cached(sitesByPlatform, platform, () => platform.part.registers(platform.units));

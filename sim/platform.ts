import { cached } from '../pmu/base/collections';
import type { CpuidResult } from '../pmu/bus';
import type { Part } from '../pmu/part';
import type { Site } from '../pmu/site';
import type { Cpu } from '../pmu/topology';
import { type Box, boxesOf, type UnitCount, type UnitType } from '../pmu/unit';
import type { DeviceKind } from './hardware/device';
import type { Wiring } from './signals/signal';
import type { Timebase } from './time/timebase';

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
  /** The counter that an RDPMC index names, whether or not this machine has it. */
  rdpmcCounter(index: number): { readonly unit: UnitType; readonly index: number } | undefined;
}

const boxesByPlatform = new WeakMap<Platform, Map<UnitType, Box[]>>();

export const unitCount = (platform: Platform, unit: UnitType): UnitCount | undefined =>
  platform.units.find((count) => count.unit === unit);

export function boxesOfUnit(platform: Platform, unit: UnitType): readonly Box[] {
  const byUnit = cached(boxesByPlatform, platform, () => new Map<UnitType, Box[]>());
  return cached(byUnit, unit, () => boxesOf(unit, platform.online, () => unitCount(platform, unit)?.boxes ?? 0));
}

const sitesByPlatform = new WeakMap<Platform, Site[]>();

export const sitesOf = (platform: Platform): readonly Site[] =>
  cached(sitesByPlatform, platform, () => platform.part.registers(platform.units));

import { cached } from '../base/collections';
import type { CpuidResult } from '../pmu/bus/bus';
import type { Part } from '../pmu/part';
import type { RegisterDef } from '../pmu/register-def';
import type { Cpu } from '../pmu/topology';
import { type Box, boxesOf, type ClockName, type UnitCount, type UnitType } from '../pmu/unit';
import type { DeviceKind } from '../sim/hardware/device';
import type { PciFunction } from './pci-function';
import type { Wiring } from '../sim/signals/sub-event';
import type { Timebase } from './timebase';

/** All about a simulated machine that never changes: a preset or a machine file, worked out. */
export interface MachineSpec {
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
  deviceKind(register: RegisterDef): DeviceKind;
  /** The register that an RDPMC index reads. */
  rdpmcRegister(index: number): RegisterDef | undefined;
  /** The value of a read-only MSR that describes the machine. */
  readonly descriptor?: (cpu: Cpu, register: RegisterDef) => bigint | undefined;
  /** By the name that sysfs gives each. */
  readonly pci?: ReadonlyMap<string, PciFunction>;
  /** Where the registers that are in memory space begin. */
  readonly memoryWindow?: { readonly base: bigint; readonly bytes: bigint };
}

/** Machine files give every clock in whole MHz. */
export const megahertz = ({ ticksPerSecond, ticksPerCycle }: Timebase, clock: ClockName): number =>
  Number(ticksPerSecond / ticksPerCycle[clock]) / 1e6;

const boxesBySpec = new WeakMap<MachineSpec, Map<UnitType, Box[]>>();

export const unitCount = (spec: MachineSpec, unit: UnitType): UnitCount | undefined =>
  spec.units.find((count) => count.unit === unit);

export function boxesOfUnit(spec: MachineSpec, unit: UnitType): readonly Box[] {
  const byUnit = cached(boxesBySpec, spec, () => new Map<UnitType, Box[]>());
  return cached(byUnit, unit, () => {
    const count = unitCount(spec, unit);
    return boxesOf(unit, spec.online, ({ socket }) => count?.working?.(socket) ?? count?.boxes ?? 0);
  });
}

const defsBySpec = new WeakMap<MachineSpec, RegisterDef[]>();

export const registersOf = (spec: MachineSpec): readonly RegisterDef[] =>
  cached(defsBySpec, spec, () => spec.part.registers(spec.units));

import {
  coreCounters,
  globalControl,
  globalStatus,
  globalStatusClear,
  globalStatusSet,
  hardwareConfig,
} from '../../pmu/amd/core';
import { uncoreCounters } from '../../pmu/amd/uncore';
import { present } from '../../base/collections';
import { coreRegisters } from '../../pmu/intel/core-registers';
import { asIntel } from '../../pmu/intel/design';
import { boxRegisterDefs } from '../../pmu/intel/uncore';
import type { Vendor } from '../../pmu/part';
import type { PciSlot } from '../../pmu/pci';
import { controlAndCount, type RegisterDef } from '../../pmu/register-def';
import type { Discovery } from '../discovery/discover';

/** A register that counting may write. */
export interface WritableDef {
  readonly def: RegisterDef;
  /** In PCI space, the function that has it. */
  readonly slot?: PciSlot;
  /** The bits that may change, in a register that also controls other things. */
  readonly only?: bigint;
  /** The status register whose bits a write clears. */
  readonly clears?: RegisterDef;
}

const whole = (registers: readonly (RegisterDef | undefined)[], slot?: PciSlot): WritableDef[] =>
  registers.flatMap((def) => (def && !def.layout.writesFault ? [{ def, slot }] : []));

const coreCountersOf = (machine: Discovery): number =>
  present(machine.boxes(machine.part.core, machine.cpus.slice(0, 1))[0]).generalCounters;

function amdDefs(machine: Discovery): WritableDef[] {
  const uncore = machine.part.units
    .flatMap((unit) => machine.boxes(unit))
    .flatMap(({ box, generalCounters }) => uncoreCounters(box.unit, box.rank, generalCounters));
  const counters = [...coreCounters.slice(0, coreCountersOf(machine)), ...uncore];
  return [
    ...whole([...counters.flatMap(controlAndCount), globalControl, globalStatusSet]),
    { def: globalStatusClear, clears: globalStatus },
    { def: hardwareConfig, only: hardwareConfig.layout.fields.irperfEnable.mask },
  ];
}

function intelDefs(machine: Discovery): WritableDef[] {
  const part = asIntel(machine.part);
  const core = coreRegisters(part, coreCountersOf(machine));
  const { uncore } = part;
  return [
    ...whole([
      ...core.general.flatMap(controlAndCount),
      ...core.fullWidth,
      ...core.fixed,
      ...Object.values(core.filters),
    ]),
    ...whole([core.fixedControl, core.globalControl, core.statusSet, core.pebsEnable]),
    { def: core.statusReset, clears: core.globalStatus },
    ...whole([uncore?.globalControl, uncore?.globalStatus]),
    ...(uncore?.units ?? []).flatMap(({ boxes }) => boxes.flatMap((box) => whole(boxRegisterDefs(box), box.pci))),
  ];
}

const byVendor: Record<Vendor, (machine: Discovery) => WritableDef[]> = { amd: amdDefs, intel: intelDefs };

/**
 * The counters of a part, with their controls, filters and status. Its other declared registers, such as the TSC,
 * EFER, DS_AREA and the APIC's, are the kernel's.
 */
export const writableDefs = (machine: Discovery): WritableDef[] => byVendor[machine.part.vendor](machine);

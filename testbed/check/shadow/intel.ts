import { present } from '../../../base/collections';
import { bitAt } from '../../../base/numbers';
import {
  coreRegisters,
  type CoreRegisters,
  debugBits,
  FIRST_FIXED_BIT,
  fixedControlBits,
  fixedControlField,
} from '../../../pmu/intel/core-registers';
import { asIntel } from '../../../pmu/intel/design';
import { unitControlLayout } from '../../../pmu/intel/server-uncore';
import { type BoxRegisters, boxRegisterDefs, type Uncore, unitStatusBit } from '../../../pmu/intel/uncore';
import type { Part } from '../../../pmu/part';
import type { RegisterDef } from '../../../pmu/register-def';
import type { UnitType } from '../../../pmu/unit';
import type { Anatomy, Bits, BoxPlace, CounterAnatomy, GateBits, VendorAnatomy } from './anatomy';

function fixedControl(def: RegisterDef, { control, fixed }: UnitType, index: number): CounterAnatomy['sharedControl'] {
  const own = fixedControlField(index);
  const { usr, os, enable } = control.fields;
  return {
    def,
    mask: own.mask,
    asEventSelect(held) {
      const flags = Object.entries(fixedControlBits).reduce(
        (all, [key, bit]) => all | (own.readWide(held) & bitAt(bit) ? (control.fields[key]?.mask ?? 0n) : 0n),
        0n,
      );
      const isOn = present(usr).isSet(flags) || present(os).isSet(flags);
      return present(fixed?.[index]).config | flags | (isOn ? present(enable).mask : 0n);
    },
  };
}

const whileSet = (def: RegisterDef, { mask, name }: { mask: bigint; name: string }): GateBits => ({
  def,
  mask,
  open: 0n,
  whenShut: `${name} is set in ${def.name}`,
});

const whileClear = (def: RegisterDef, mask: bigint, name: string): GateBits => ({
  def,
  mask,
  open: mask,
  whenShut: `${name} of ${def.name} is clear`,
});

function coreCounter(registers: CoreRegisters, unit: UnitType, index: number, isFixed: boolean): CounterAnatomy {
  const { globalControl, globalStatus } = registers;
  const { frozen } = globalStatus.layout.fields;
  const bit = isFixed ? FIRST_FIXED_BIT + index : index;
  return {
    gates: [whileClear(globalControl, bitAt(bit), `bit ${bit}`), ...(frozen ? [whileSet(globalStatus, frozen)] : [])],
    flags: [{ def: globalStatus, mask: bitAt(bit) }],
    sharedControl: isFixed ? fixedControl(present(registers.fixedControl), unit, index) : undefined,
  };
}

function uncoreCounter(uncore: Uncore, box: BoxRegisters, counter: number | 'fixed'): CounterAnatomy {
  const { globalControl, globalStatus, globalFields } = uncore;
  const { enable, freeze } = globalFields;
  const { unitControl, unitStatus, globalBit, fixedGlobalBit = globalBit } = box;
  const flag = (def: RegisterDef | undefined, bit: number | undefined): Bits[] =>
    def && bit !== undefined ? [{ def, mask: bitAt(bit) }] : [];
  return {
    gates: [
      enable
        ? whileClear(globalControl, enable.mask, `bit ${enable.bits}`)
        : { ...whileSet(globalControl, present(freeze)), whenShut: `the socket is frozen (${globalControl.name})` },
      ...(unitControl ? [whileSet(unitControl, unitControlLayout.fields.freeze)] : []),
    ],
    flags: [
      ...flag(unitStatus, unitStatusBit(box, counter)),
      ...flag(globalStatus, counter === 'fixed' ? fixedGlobalBit : globalBit),
    ],
  };
}

function anatomyOf(given: Part, coreCounters: number): Anatomy {
  const part = asIntel(given);
  const { uncore } = part;
  const registers = coreRegisters(part, coreCounters);
  const { debugControl, pebsEnable, others } = registers;
  const uncoreBox = ({ unit, rank }: BoxPlace): BoxRegisters | undefined =>
    uncore?.units.find((each) => each.unit === unit)?.boxes[rank];
  const area = others.find(({ layout }) => layout.canonical);
  return {
    counter(box, index, isFixed) {
      const own = uncoreBox(box);
      return uncore && own
        ? uncoreCounter(uncore, own, isFixed ? 'fixed' : index)
        : coreCounter(registers, box.unit, index, isFixed);
    },
    filters: (box) => (box.unit === part.core ? registers.filters : (uncoreBox(box)?.filters ?? {})),
    unitControl: (box) => uncoreBox(box)?.unitControl,
    status: { def: registers.globalStatus, clear: registers.statusReset, set: registers.statusSet },
    signExtending: registers.extendsSign ? registers.general.map(({ count }) => count) : [],
    masksOnDelivery: true,
    freezeOnInterrupt: debugControl && { def: debugControl, mask: debugBits.freeze.mask },
    uncoreGlobal: uncore && { def: uncore.globalControl, fields: uncore.globalFields },
    pebs: pebsEnable && area && { enable: pebsEnable, area },
  };
}

function pmuDefs(given: Part): RegisterDef[] {
  const part = asIntel(given);
  const { design, uncore } = part;
  const core = coreRegisters(part, design.countersWithoutSmt ?? design.counters);
  const globals = [
    core.fixedControl,
    core.globalStatus,
    core.globalControl,
    core.statusReset,
    core.statusSet,
    core.inUse,
  ];
  return [
    ...core.general.flatMap(({ control, count }) => [control, count]),
    ...[...core.fullWidth, ...core.fixed, ...Object.values(core.filters)],
    ...[...globals, uncore?.globalControl, uncore?.globalStatus].filter((def) => def !== undefined),
    ...(uncore?.units ?? []).flatMap(({ boxes }) =>
      boxes.flatMap((box) => (box.freeRunning ? [] : boxRegisterDefs(box))),
    ),
  ];
}

/** Where the parts from Nehalem on have their uncores. */
const UNCORE_RANGES = [
  [0x391, 0x396],
  [0x3b0, 0x3c7],
  [0x700, 0x7ff],
  [0xc00, 0xfff],
] as const;

export const intelAnatomy: VendorAnatomy = {
  of: anatomyOf,
  pmuDefs,
  isUnmodelled: (part, address) =>
    !asIntel(part).uncore && UNCORE_RANGES.some(([first, last]) => address >= first && address <= last),
};

import { present } from '../../../base/collections';
import { bitAt, bitsAt } from '../../../base/numbers';
import {
  coreRegisters,
  type CoreRegisters,
  FIRST_FIXED_BIT,
  fixedControlBits,
  fixedControlField,
} from '../../../pmu/intel/core-registers';
import { asIntel } from '../../../pmu/intel/design';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { CoreMap } from '../core-map';

const CYCLES_COUNTER = 1;
const KERNEL = bitAt(fixedControlBits.os);
const RINGS = bitsAt([fixedControlBits.os, fixedControlBits.usr]);

export const coreRegistersOf = (spec: MachineSpec): CoreRegisters =>
  coreRegisters(asIntel(spec.part), present(spec.unitCount(spec.part.core)).counters);

export function intelCoreMap(spec: MachineSpec): CoreMap {
  const { uncore } = asIntel(spec.part);
  const { general, globalControl, globalStatus, statusReset, fixed, fixedControl, filters } = coreRegistersOf(spec);
  const boxes = uncore?.units.flatMap((unit) => unit.boxes) ?? [];
  const cycles = fixedControlField(CYCLES_COUNTER);
  return {
    general,
    globalControl,
    globalStatus,
    statusReset,
    counterBits: globalControl.layout.declaredMask,
    strayBits: globalStatus.layout.fields.changed?.mask ?? 0n,
    frozen: globalStatus.layout.fields.frozen,
    filters: new Set([filters, ...boxes.map((box) => box.filters ?? {})].flatMap((each) => Object.values(each))),
    fixedEnabledBy: (register, value) =>
      bitsAt(
        [...fixed.keys()]
          .filter((index) => register === fixedControl && fixedControlField(index).readWide(value) & RINGS)
          .map((index) => FIRST_FIXED_BIT + index),
      ),
    withOtherRings: (control, globalBits) =>
      [...fixed.keys()]
        .filter((index) => globalBits & bitAt(FIRST_FIXED_BIT + index))
        .map(fixedControlField)
        .reduce((value, bits) => bits.write(value, bits.readWide(value) === KERNEL ? RINGS : KERNEL), control),
    fixedCycles: (interrupt) =>
      fixedControl && {
        control: fixedControl,
        mask: cycles.mask & fixedControl.layout.declaredMask,
        value: cycles.encode(RINGS | (interrupt ? bitAt(fixedControlBits.int) : 0n)),
        enable: cycles.encode(RINGS),
        count: present(fixed[CYCLES_COUNTER]),
        globalBit: bitAt(FIRST_FIXED_BIT + CYCLES_COUNTER),
      },
    uncoreSwitch: uncore && {
      def: uncore.globalControl,
      off: (old) => (old & ~(uncore.globalFields.enable?.mask ?? 0n)) | (uncore.globalFields.freeze?.mask ?? 0n),
    },
  };
}

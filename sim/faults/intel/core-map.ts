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
import { type Platform, unitCount } from '../../../machines/machine-spec';
import type { CoreMap } from '../core-map';

const CYCLES_COUNTER = 1;
const KERNEL = bitAt(fixedControlBits.os);
const RINGS = bitsAt([fixedControlBits.os, fixedControlBits.usr]);

export const coreRegistersOf = (platform: Platform): CoreRegisters =>
  coreRegisters(asIntel(platform.part), present(unitCount(platform, platform.part.core)).counters);

export function intelCoreMap(platform: Platform): CoreMap {
  const { uncore } = asIntel(platform.part);
  const { general, globalControl, globalStatus, statusReset, fixed, fixedControl, filters } = coreRegistersOf(platform);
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
    fixedEnabledBy: (site, value) =>
      bitsAt(
        [...fixed.keys()]
          .filter((index) => site === fixedControl && fixedControlField(index).readWide(value) & RINGS)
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
      site: uncore.globalControl,
      off: (old) => (old & ~(uncore.globalFields.enable?.mask ?? 0n)) | (uncore.globalFields.freeze?.mask ?? 0n),
    },
  };
}

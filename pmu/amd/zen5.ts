import { range } from '../../base/collections';
import { platformRegisterDefs } from '../platform-registers';
import type { Part } from '../part';
import { controlAndCount } from '../register-def';
import type { UnitCount, UnitType } from '../unit';
import { aperf, apicCounterEntry, mperf, tsc } from '../x86';
import * as core from './core';
import { zen5PlatformRegisters } from './platform-registers';
import * as uncore from './uncore';
import { amdUnmodelledMsrs } from './unmodelled';

const { fabricUnit, l3Unit, umcUnit } = uncore;

/** RDPMC's indices, in runs (Zen 5 manual, section 1.1). The UMC counters have none. */
export const rdpmcRuns: readonly { firstIndex: number; unit: UnitType; firstCounter: number; length: number }[] = [
  { firstIndex: 0x00, unit: core.coreUnit, firstCounter: 0, length: 6 },
  { firstIndex: 0x06, unit: fabricUnit, firstCounter: 0, length: 4 },
  { firstIndex: 0x0a, unit: l3Unit, firstCounter: 0, length: 6 },
  { firstIndex: 0x10, unit: fabricUnit, firstCounter: 4, length: 12 },
];

const largest: readonly UnitCount[] = [
  { unit: core.coreUnit, boxes: 1, counters: core.CORE_COUNTERS },
  { unit: l3Unit, boxes: 1, counters: uncore.L3_COUNTERS },
  { unit: fabricUnit, boxes: 1, counters: uncore.MOST_FABRIC_COUNTERS },
  { unit: umcUnit, boxes: uncore.MOST_UMCS, counters: uncore.COUNTERS_PER_UMC },
];

export const zen5: Part = {
  name: 'zen5',
  title: 'AMD Zen 5',
  vendor: 'amd',
  vendorId: 'AuthenticAMD',
  family: 0x1a,
  // The family's other models are Zen 6.
  models: [
    [0x00, 0x2f],
    [0x40, 0x4f],
    [0x60, 0x7f],
    [0xd0, 0xd7],
  ],
  core: core.coreUnit,
  units: [core.coreUnit, l3Unit, fabricUnit, umcUnit, core.msrUnit],
  slotsPerCycle: 8,
  masksPmiOnDelivery: false,
  unmodelledMsrs: amdUnmodelledMsrs,
  registers(counts) {
    const [ofCore, ...others] = largest.map((most) => counts.find(({ unit }) => unit === most.unit) ?? most);
    return [
      ...[core.coreCounters, core.legacyCounters].flatMap((all) =>
        all.slice(0, ofCore?.counters).flatMap(controlAndCount),
      ),
      ...[core.globalStatus, core.globalControl, core.globalStatusClear, core.globalStatusSet],
      ...[core.debugControl, core.efer, core.hardwareConfig, apicCounterEntry],
      ...[tsc, mperf, aperf, core.mperfReadOnly, core.aperfReadOnly, core.irperf],
      ...others.flatMap(({ unit, boxes, counters }) =>
        range(boxes).flatMap((rank) => uncore.uncoreCounters(unit, rank, counters).flatMap(controlAndCount)),
      ),
      ...platformRegisterDefs(zen5PlatformRegisters),
    ];
  },
};

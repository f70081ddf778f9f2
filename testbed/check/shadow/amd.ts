import {
  coreUnit,
  debugControl,
  globalControl,
  globalStatus,
  globalStatusClear,
  globalStatusSet,
} from '../../../pmu/amd/core';
import { fabricUnit, L3_COUNTERS, l3Unit, MOST_FABRIC_COUNTERS, umcUnit } from '../../../pmu/amd/uncore';
import { bitAt } from '../../../base/numbers';
import type { Anatomy, CounterAnatomy, VendorAnatomy } from './anatomy';

const { frozen } = globalStatus.layout.fields;

const coreCounter = (index: number): CounterAnatomy => ({
  gates: [
    {
      def: globalControl,
      mask: bitAt(index),
      open: bitAt(index),
      whenShut: `bit ${index} of ${globalControl.name} is clear`,
    },
    { def: globalStatus, mask: frozen.mask, open: 0n, whenShut: `${frozen.name} is set in ${globalStatus.name}` },
  ],
  flags: [{ def: globalStatus, mask: bitAt(index) }],
});

const anatomy: Anatomy = {
  counter: ({ unit }, index) => (unit === coreUnit ? coreCounter(index) : { gates: [], flags: [] }),
  filters: () => ({}),
  unitControl: () => undefined,
  status: { def: globalStatus, clear: globalStatusClear, set: globalStatusSet },
  signExtending: [],
  masksOnDelivery: false,
  freezeOnInterrupt: { def: debugControl, mask: debugControl.layout.fields.freeze.mask },
};

const largest = [
  { unit: l3Unit, boxes: 1, counters: L3_COUNTERS },
  { unit: fabricUnit, boxes: 1, counters: MOST_FABRIC_COUNTERS },
  { unit: umcUnit, boxes: 16, counters: 4 },
];

export const amdAnatomy: VendorAnatomy = {
  of: () => anatomy,
  isUnmodelled: () => false,
  pmuDefs: (part) => [
    ...part.registers(largest).filter(({ counter }) => counter),
    ...[globalStatus, globalControl, globalStatusClear, globalStatusSet],
  ],
};

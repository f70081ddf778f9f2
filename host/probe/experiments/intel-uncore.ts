import { hex } from '../../../base/numbers';
import { asIntel } from '../../../pmu/intel/design';
import { unitControlLayout } from '../../../pmu/intel/server-uncore';
import type { Address } from '../../../driver';
import type { Counter } from '../counters';
import type { Experiment } from '../experiment';
import { start, whileTicking } from './counting';

const { freeze, resetCounters } = unitControlLayout.fields;
const SOME_COUNT = 0x1234n;

function unitControlOf({ part, driver: { box }, control, msr }: Counter): Address | undefined {
  const register = asIntel(part).uncore?.units.find(({ unit }) => unit === box.unit)?.boxes[box.rank]?.unitControl;
  if (!register) return undefined;
  const { place } = control;
  return place.space === 'pci'
    ? { space: 'pci', pciFunction: place.pciFunction, address: register.address, wide: false }
    : msr(register);
}

export const intelUncoreExperiments: readonly Experiment[] = [
  whileTicking('unit-freeze', (counter, ticking) => {
    const place = unitControlOf(counter);
    if (!place) return [];
    return [
      {
        question: "counting while its box's freeze bit is set",
        observe(rig) {
          start(rig, counter, ticking);
          rig.write(place, rig.read(place) | freeze.mask);
          return rig.motionOf(counter.count.place);
        },
      },
    ];
  }),
  {
    behaviour: 'unit-reset',
    trials(counter) {
      const { driver, count } = counter;
      const place = unitControlOf(counter);
      if (!place) return [];
      return [
        {
          question: `a count of ${hex(SOME_COUNT)} after its box's counters are reset`,
          observe(rig) {
            // The reset reaches every counter, so each is written first, which saves it.
            rig.run(driver.slots.flatMap((slot) => driver.load({ slot, needs: [] }, SOME_COUNT)));
            return rig.after(count.place, rig.read(place) | resetCounters.mask, place);
          },
        },
      ];
    },
  },
  whileTicking('global-freeze', (counter, ticking) => {
    const { uncore, core } = asIntel(counter.part);
    if (!uncore || counter.driver.box.unit === core) return [];
    const { enable, freeze: freezeAll, unfreeze } = uncore.globalFields;
    const place = counter.msr(uncore.globalControl);
    return [
      {
        question: `counting while ${uncore.globalControl.name} stops the socket, and afterwards`,
        hindrance: counter.isSocketIdle ? undefined : "it would stop another owner's counter",
        observe(rig) {
          start(rig, counter, ticking);
          const running = rig.read(place);
          rig.write(place, (running & ~(enable?.mask ?? 0n)) | (freezeAll?.mask ?? 0n));
          const whileStopped = rig.motionOf(counter.count.place);
          rig.write(place, running | (unfreeze?.mask ?? 0n));
          return `${whileStopped}, then ${rig.motionOf(counter.count.place)}`;
        },
      },
    ];
  }),
];

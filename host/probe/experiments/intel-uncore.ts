import { hex } from '../../../base/numbers';
import { asIntel } from '../../../pmu/intel/design';
import { unitControlLayout } from '../../../pmu/intel/server-uncore';
import type { Target } from '../../../pmu/bus/target';
import type { ProbedCounter } from '../counters';
import { type Experiment, oneTrial } from '../experiment';
import { whileCounting } from './counting';

const { freeze, resetCounters } = unitControlLayout.fields;
const SOME_COUNT = 0x1234n;

function unitControlOf({ part, driver: { box }, control, msr }: ProbedCounter): Target | undefined {
  const register = asIntel(part).uncore?.units.find(({ unit }) => unit === box.unit)?.boxes[box.rank]?.unitControl;
  if (!register) return undefined;
  const { target } = control;
  return target.space === 'pci'
    ? { space: 'pci', pciFunction: target.pciFunction, offset: register.address }
    : msr(register);
}

export const intelUncoreExperiments: readonly Experiment[] = [
  whileCounting('unit-freeze', (counter, clockEvent) => {
    const target = unitControlOf(counter);
    if (!target) return [];
    return oneTrial("counting while its box's freeze bit is set", (prober) => {
      prober.start(clockEvent);
      prober.write(target, prober.read(target) | freeze.mask);
      return prober.describeCounting();
    });
  }),
  {
    behaviour: 'unit-reset',
    trials(counter) {
      const { driver, count } = counter;
      const target = unitControlOf(counter);
      if (!target) return [];
      return oneTrial(`a count of ${hex(SOME_COUNT)} after its box's counters are reset`, (prober) => {
        // The reset clears every counter. Each is written first, so that the journal has its old value.
        prober.run(driver.slots.flatMap((slot) => driver.load({ slot, needs: [] }, SOME_COUNT)));
        return prober.readBack(count.target, prober.read(target) | resetCounters.mask, target);
      });
    },
  },
  whileCounting('global-freeze', (counter, clockEvent) => {
    const { uncore, core } = asIntel(counter.part);
    if (!uncore || counter.driver.box.unit === core) return [];
    const { enable, freeze: freezeAll, unfreeze } = uncore.globalFields;
    const target = counter.msr(uncore.globalControl);
    return [
      {
        question: `counting while ${uncore.globalControl.name} stops the socket, and afterwards`,
        skipReason: counter.isSocketIdle ? undefined : "it would stop another owner's counter",
        observe(prober) {
          prober.start(clockEvent);
          const running = prober.read(target);
          prober.write(target, (running & ~(enable?.mask ?? 0n)) | (freezeAll?.mask ?? 0n));
          const whileStopped = prober.describeCounting();
          prober.write(target, running | (unfreeze?.mask ?? 0n));
          return `${whileStopped}, then ${prober.describeCounting()}`;
        },
      },
    ];
  }),
];

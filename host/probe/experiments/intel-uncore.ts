import { present } from '../../../base/collections';
import { hex } from '../../../base/numbers';
import { asIntel } from '../../../pmu/intel/design';
import { mmioTarget, type Target } from '../../../pmu/bus/target';
import type { ProbedCounter } from '../counters';
import { type Experiment, oneTrial } from '../experiment';
import { whileCounting } from './counting';

const SOME_COUNT = 0x1234n;

/** A box's unit control, and one of its bits. */
function unitControlOf(counter: ProbedCounter, bit: string): { target: Target; mask: bigint } | undefined {
  const { part, driver, control, msr } = counter;
  const { unit, rank } = driver.box;
  const register = asIntel(part).uncore?.units.find((each) => each.unit === unit)?.boxes[rank]?.unitControl;
  if (!register) return undefined;
  const { target: near } = control;
  const { mask } = present(register.layout.fields[bit]);
  if (near.space === 'mmio') return { target: mmioTarget(near.address - BigInt(control.def.address), register), mask };
  if (near.space !== 'pci') return { target: msr(register), mask };
  return { target: { space: 'pci', pciFunction: near.pciFunction, offset: register.address }, mask };
}

export const intelUncoreExperiments: readonly Experiment[] = [
  whileCounting('unit-freeze', (counter, clockEvent) => {
    const found = unitControlOf(counter, 'freeze');
    if (!found) return [];
    const { target, mask } = found;
    return oneTrial("counting while its box's freeze bit is set", (prober) => {
      prober.start(clockEvent);
      prober.write(target, prober.read(target) | mask);
      return prober.describeCounting();
    });
  }),
  {
    behaviour: 'unit-reset',
    trials(counter) {
      const { driver, count } = counter;
      const found = unitControlOf(counter, 'resetCounters');
      if (!found) return [];
      const { target, mask } = found;
      return oneTrial(`a count of ${hex(SOME_COUNT)} after its box's counters are reset`, (prober) => {
        // The reset clears every counter. Each is written first, so that the journal has its old value.
        prober.run(driver.slots.flatMap((slot) => driver.load({ slot, needs: [] }, SOME_COUNT)));
        return prober.readBack(count.target, prober.read(target) | mask, target);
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

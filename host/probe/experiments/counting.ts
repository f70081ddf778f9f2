import type { Acknowledgement, Placement } from '../../../driver';
import { isSetting } from '../../../driver/linux';
import { allowedCounters } from '../../../events/event-spec';
import { hex, lowBits } from '../../../base/numbers';
import type { Counter } from '../counters';
import type { Experiment, Trial } from '../experiment';
import type { Rig } from '../rig';

/** An experiment on a counter that counts a clock. Its interrupt is never enabled. */
export const whileTicking = (
  behaviour: string,
  trials: (counter: Counter, ticking: Placement) => Trial[],
): Experiment => ({
  behaviour,
  trials: (counter) =>
    (counter.ticking ? trials(counter, counter.ticking) : []).map((trial) =>
      counter.isHalted ? { ...trial, hindrance: 'every CPU is halted' } : trial,
    ),
});

export const start = (rig: Rig, { driver }: Counter, ticking: Placement): void => rig.run(driver.start(ticking, false));

const statusOf = ({ driver, slot }: Counter): Acknowledgement | undefined =>
  driver.claim(slot).find((step): step is Acknowledgement => !isSetting(step));

function overflow(rig: Rig, counter: Counter, ticking: Placement): void {
  const { driver } = counter;
  rig.run(driver.load(ticking, lowBits(driver.box.unit.width) - 1n));
  start(rig, counter, ticking);
  rig.wait();
  rig.run(driver.stop(ticking));
}

/** A clock ticks once in a cycle, so these thresholds give certain answers. */
const THRESHOLDS = [
  ['a threshold of 1', 1, false],
  ['a threshold of 2', 2, false],
  ['a threshold of 2, inverted', 2, true],
  ['invert and no threshold', 0, true],
] as const;

export const countingExperiments: readonly Experiment[] = [
  whileTicking('enable', (counter, ticking) => [
    {
      question: `counting ${ticking.event.label}, and then with its enable clear`,
      observe(rig) {
        start(rig, counter, ticking);
        const started = rig.motionOf(counter.count.place);
        rig.run(counter.driver.stop(ticking));
        return `${started}, then ${rig.motionOf(counter.count.place)}`;
      },
    },
  ]),
  whileTicking('overflow', (counter, ticking) => [
    {
      question: 'counting past the largest count',
      observe(rig) {
        overflow(rig, counter, ticking);
        const value = rig.read(counter.count.place);
        return value > lowBits(counter.driver.box.unit.width - 1) ? `reads ${hex(value)}` : 'wraps';
      },
    },
  ]),
  whileTicking('overflow-status', (counter, ticking) => {
    const status = statusOf(counter);
    if (!status) return [];
    const observe = (rig: Rig): string => {
      overflow(rig, counter, ticking);
      const shown = rig.bitsOf(status.status, status.bits);
      rig.run([status]);
      return `${shown}, then ${rig.bitsOf(status.status, status.bits)}`;
    };
    return [{ question: 'its status bit after an overflow with no interrupt, and after it is cleared', observe }];
  }),
  whileTicking('threshold', (counter, ticking) => {
    const { cmask, inv } = counter.driver.box.unit.control.fields;
    if (!cmask || !inv || counter.isFixed || counter.driver.box.unit !== counter.part.core) return [];
    return THRESHOLDS.map(([what, threshold, inverted]) => ({
      question: `counting cycles with ${what}`,
      observe(rig) {
        start(rig, counter, {
          ...ticking,
          control: ticking.control | cmask.encode(threshold) | (inverted ? inv.mask : 0n),
        });
        return rig.motionOf(counter.count.place);
      },
    }));
  }),
  whileTicking('other-counters', (counter, ticking) => {
    const { driver, free, slot: first } = counter;
    const { cmask } = driver.box.unit.control.fields;
    if (!cmask || counter.isFixed || driver.box.unit !== counter.part.core) return [];
    return allowedCounters(ticking.event, driver.generalCounters)
      .filter((slot) => slot !== first && free.includes(slot))
      .map((slot) => ({
        question: `counter ${slot} counting cycles, and then with a threshold that they never reach`,
        observe(rig) {
          const motions = [0, 2].map((threshold) => {
            const there = { ...ticking, slot, control: ticking.control | cmask.encode(threshold) };
            rig.run([...driver.claim(slot), ...driver.load(there, 0n), ...driver.start(there, false)]);
            return rig.motionOf(driver.countRegister(there).ref);
          });
          return motions.join(', then ');
        },
      }));
  }),
  whileTicking('ring-filter', (counter, ticking) => {
    const { usr, os, cmask, inv } = counter.driver.box.unit.control.fields;
    if (!usr || !os || !cmask || !inv || counter.isFixed) return [];
    const inNoRing = ticking.control & ~(usr.mask | os.mask);
    return Object.entries({ '': 0n, ', inverted': cmask.encode(2) | inv.mask }).map(([how, bits]) => ({
      question: `counting cycles in neither ring${how}`,
      observe(rig) {
        start(rig, counter, { ...ticking, control: inNoRing | bits });
        return rig.motionOf(counter.count.place);
      },
    }));
  }),
];

import type { Acknowledgement, Placement } from '../../../driver';
import { isRegisterWrite } from '../../../driver/linux';
import { allowedCounters } from '../../../events/event-spec';
import { hex, lowBits } from '../../../base/numbers';
import type { ProbedCounter } from '../counters';
import { type Experiment, oneTrial, type ProbeTrial } from '../experiment';
import type { Prober } from '../prober';

/** An experiment on a counter that counts a clock. Its interrupt is never enabled. */
export const whileCounting = (
  behaviour: string,
  trials: (counter: ProbedCounter, clockEvent: Placement) => ProbeTrial[],
): Experiment => ({
  behaviour,
  trials: (counter) =>
    (counter.clockEvent ? trials(counter, counter.clockEvent) : []).map((trial) =>
      counter.isHalted ? { ...trial, skipReason: 'every CPU is halted' } : trial,
    ),
});

const statusOf = ({ driver, slot }: ProbedCounter): Acknowledgement | undefined =>
  driver.claim(slot).find((step): step is Acknowledgement => !isRegisterWrite(step));

function overflow(prober: Prober, counter: ProbedCounter, clockEvent: Placement): void {
  const { driver } = counter;
  prober.run(driver.load(clockEvent, lowBits(driver.box.unit.width) - 1n));
  prober.start(clockEvent);
  prober.wait();
  prober.run(driver.stop(clockEvent));
}

/** A clock ticks once in a cycle, so the result of each threshold is predictable. */
const THRESHOLDS = [
  ['a threshold of 1', 1, false],
  ['a threshold of 2', 2, false],
  ['a threshold of 2, inverted', 2, true],
  ['invert and no threshold', 0, true],
] as const;

export const countingExperiments: readonly Experiment[] = [
  whileCounting('enable', (counter, clockEvent) =>
    oneTrial(`counting ${clockEvent.event.label}, and then with its enable clear`, (prober) => {
      prober.start(clockEvent);
      const started = prober.describeCounting();
      prober.run(counter.driver.stop(clockEvent));
      return `${started}, then ${prober.describeCounting()}`;
    }),
  ),
  whileCounting('overflow', (counter, clockEvent) =>
    oneTrial('counting past the largest count', (prober) => {
      overflow(prober, counter, clockEvent);
      const value = prober.read(counter.count.target);
      return value > lowBits(counter.driver.box.unit.width - 1) ? `reads ${hex(value)}` : 'wraps';
    }),
  ),
  whileCounting('overflow-status', (counter, clockEvent) => {
    const status = statusOf(counter);
    if (!status) return [];
    return oneTrial('its status bit after an overflow with no interrupt, and after it is cleared', (prober) => {
      overflow(prober, counter, clockEvent);
      const shown = prober.describeBits(status.status, status.bits);
      prober.run([status]);
      return `${shown}, then ${prober.describeBits(status.status, status.bits)}`;
    });
  }),
  whileCounting('threshold', (counter, clockEvent) => {
    const { cmask, inv } = counter.driver.box.unit.control.fields;
    if (!cmask || !inv || counter.isFixed || counter.driver.box.unit !== counter.part.core) return [];
    return THRESHOLDS.map(([what, threshold, inverted]) => ({
      question: `counting cycles with ${what}`,
      observe(prober) {
        const control = clockEvent.control | cmask.encode(threshold) | (inverted ? inv.mask : 0n);
        prober.start({ ...clockEvent, control });
        return prober.describeCounting();
      },
    }));
  }),
  whileCounting('other-counters', (counter, clockEvent) => {
    const { driver, free, slot: first } = counter;
    const { cmask } = driver.box.unit.control.fields;
    if (!cmask || counter.isFixed || driver.box.unit !== counter.part.core) return [];
    return allowedCounters(clockEvent.event, driver.generalCounters)
      .filter((slot) => slot !== first && free.includes(slot))
      .map((slot) => ({
        question: `counter ${slot} counting cycles, and then with a threshold that they never reach`,
        observe(prober) {
          const motions = [0, 2].map((threshold) => {
            const there = { ...clockEvent, slot, control: clockEvent.control | cmask.encode(threshold) };
            prober.run([...driver.claim(slot), ...driver.load(there, 0n), ...driver.start(there, false)]);
            return prober.describeCounting(driver.countRegister(there).ref);
          });
          return motions.join(', then ');
        },
      }));
  }),
  whileCounting('ring-filter', (counter, clockEvent) => {
    const { usr, os, cmask, inv } = counter.driver.box.unit.control.fields;
    if (!usr || !os || !cmask || !inv || counter.isFixed) return [];
    const inNoRing = clockEvent.control & ~(usr.mask | os.mask);
    return Object.entries({ '': 0n, ', inverted': cmask.encode(2) | inv.mask }).map(([how, bits]) => ({
      question: `counting cycles in neither ring${how}`,
      observe(prober) {
        prober.start({ ...clockEvent, control: inNoRing | bits });
        return prober.describeCounting();
      },
    }));
  }),
];

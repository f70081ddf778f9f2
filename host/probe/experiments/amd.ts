import * as core from '../../../pmu/amd/core';
import { perfmonLeaf } from '../../../pmu/amd/cpuid';
import { asAmd } from '../../../pmu/amd/design';
import { present } from '../../../base/collections';
import { hex } from '../../../base/numbers';
import type { ProbedCounter } from '../counters';
import { type Experiment, oneTrial } from '../experiment';
import { globalExperiments } from './globals';

const SOME_COUNT = 0x1234_5678_9abcn;
const SOME_PAIR_COUNT = 0xfedc_0000_0000_0000n | SOME_COUNT;
const { event, enable } = core.coreControl.fields;

const isCore = ({ driver }: ProbedCounter): boolean => driver.box.unit === core.coreUnit;

const hasGlobals = (counter: ProbedCounter): boolean => isCore(counter) && asAmd(counter.part).design.hasGlobals;

const globals = {
  globalControl: core.globalControl,
  globalStatus: core.globalStatus,
  statusReset: core.globalStatusClear,
  statusSet: core.globalStatusSet,
};

export const amdExperiments: readonly Experiment[] = [
  ...globalExperiments((counter) => (hasGlobals(counter) ? globals : undefined)),
  {
    behaviour: 'capabilities',
    trials(counter) {
      const { coreCounters } = perfmonLeaf.ebx;
      const question = `${coreCounters.name} in CPUID leaf ${hex(perfmonLeaf.number)}`;
      if (!hasGlobals(counter)) return [];
      return oneTrial(question, (prober) => String(coreCounters.read(BigInt(prober.cpuid(perfmonLeaf.number).ebx))));
    },
  },
  {
    behaviour: 'counter-alias',
    trials(counter) {
      const alias = core.coreCountersOf(asAmd(counter.part).design).legacy[counter.slot]?.count;
      if (!alias || !isCore(counter)) return [];
      const question = `${alias.name} after ${hex(SOME_COUNT)} is written to ${counter.count.def.name}`;
      return oneTrial(question, (prober) => prober.readBack(counter.msr(alias), SOME_COUNT, counter.count.target));
    },
  },
  {
    behaviour: 'merge',
    trials(counter) {
      if (!isCore(counter)) return [];
      const { driver, free } = counter;
      const slot = free.find((each) => each % 2 === 0 && free.includes(each + 1));
      // With neither ring selected the pair does not count, so its value is predictable.
      const control = event.encode(present(core.mergePairing.eventCodes[0])) | enable.mask;
      const pair = { ...present(counter.clockEvent), slot: slot ?? 0, partner: (slot ?? 0) + 1, control };
      return [
        {
          question: `the even counter of a merge pair that is loaded with ${hex(SOME_PAIR_COUNT)}`,
          skipReason: slot === undefined ? 'no pair of counters is free' : undefined,
          observe(prober) {
            prober.run([pair.slot, pair.partner].flatMap((each) => driver.claim(each)));
            prober.run([...driver.load(pair, SOME_PAIR_COUNT), ...driver.start(pair, false)]);
            return `reads ${hex(prober.read(driver.countRegister(pair).ref))}`;
          },
        },
      ];
    },
  },
];

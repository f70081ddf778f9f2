import { allowsPeriod, shortPeriod } from '../../../../pmu/intel/errata';
import type { Rule } from '../../rule';
import { loadedPeriod } from '../../shadow/whole-count';

export const periodBelowMinimum: Rule = {
  name: 'period-below-minimum',
  severity: 'error',
  summary: `A sampling period is shorter than the processor allows or, on Broadwell, is not a multiple of 64 (${shortPeriod.ids.join(', ')}).`,
  effect: 'The overflow bit is set again as soon as it is cleared, so the interrupt handler loops.',
  fix: 'For event 0xC0 with mask 1 on Haswell and Broadwell, use a period of 128 or more. For any other event on Haswell and Nehalem, use 32 or more.',
  watch: ({ shadow, report }) => ({
    measuring({ counter, event }) {
      const { load, name } = counter;
      const rule = event.interrupts && load ? shortPeriod.ruleFor(shadow.run.spec.part, event.control) : undefined;
      const period = rule && loadedPeriod(counter);
      if (!rule || !load || period === undefined) return;
      const multiple = rule.step > 1n ? `, in multiples of ${rule.step}` : '';
      if (!allowsPeriod(rule, period))
        report(
          load.access,
          `${name} samples ${event.name()} with a period of ${period}, and needs ${rule.least} or more${multiple}`,
        );
    },
  }),
};

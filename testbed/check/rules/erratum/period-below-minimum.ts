import { bitAt } from '../../../../base/numbers';
import { allowsPeriod, shortPeriod } from '../../../../pmu/intel/errata';
import type { Rule } from '../../rule';

export const periodBelowMinimum: Rule = {
  name: 'period-below-minimum',
  severity: 'error',
  summary: `A sampling period is shorter than the part allows, or on Broadwell no multiple of 64 (${shortPeriod.ids.join(', ')}).`,
  effect: 'The overflow comes back when it is cleared, and the handler loops.',
  fix: 'Use 128 or more for event 0xC0 with mask 1 on Haswell and Broadwell, and 32 or more for any event on Haswell and Nehalem.',
  watch: ({ shadow, report }) => ({
    measuring({ counter: { load, box, name }, event }) {
      const rule = event.interrupts && load ? shortPeriod.ruleFor(shadow.run.spec.part, event.control) : undefined;
      if (!rule || !load) return;
      const period = bitAt(box.unit.width) - load.value;
      const multiple = rule.step > 1n ? `, in multiples of ${rule.step}` : '';
      if (!allowsPeriod(rule, period))
        report(
          load.access,
          `${name} samples ${event.name()} with a period of ${period}, and needs ${rule.least} or more${multiple}`,
        );
    },
  }),
};

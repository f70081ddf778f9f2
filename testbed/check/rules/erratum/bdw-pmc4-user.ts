import { affects, upperCounters } from '../../../../pmu/intel/errata';
import type { Rule } from '../../rule';

export const bdwPmc4User: Rule = {
  name: `erratum-exposed:${upperCounters.name}`,
  severity: 'error',
  summary: 'On Broadwell with SMT off, one of counters 4 to 7 is enabled for user mode only.',
  effect: 'The counter counts nothing.',
  fix: 'Put user-only events on counters 0 to 3.',
  watch: ({ shadow, report }) => ({
    started({ counter, event: { unit, control }, start }) {
      if (counter.index < upperCounters.first || !affects(upperCounters, shadow.run.spec.part)) return;
      const { usr, os } = unit.control.fields;
      if (usr?.isSet(control) && !os?.isSet(control)) report(start, `${counter.name} counts in user mode alone`);
    },
  }),
};

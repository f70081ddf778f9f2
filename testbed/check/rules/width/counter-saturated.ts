import type { Rule } from '../../rule';
import { isNoResponse } from '../../shadow/access';

export const counterSaturated: Rule = {
  name: 'counter-saturated',
  severity: 'error',
  summary: 'A counter that saturates instead of wrapping is read with its overflow bit set.',
  effect: 'The counter stays at its largest value. All later events are lost, and every later difference is 0.',
  fix: 'Write 0 to the counter whenever a read shows its top bit set. Report an interval in which it saturated as lost.',
  watch: ({ shadow, report }) => ({
    countRead(counter, access) {
      if (!access.def.layout.fields.overflow?.isSet(access.value) || isNoResponse(access)) return;
      // The software may read a saturated value from an earlier run only to restore it later.
      if (counter.lastEnabled ?? (counter.isRunning || shadow.run.isExcerpt))
        report(access, `${counter.name} has saturated`);
    },
  }),
};

import type { Rule } from '../../rule';
import { isNoResponse } from '../../shadow/access';

export const counterSaturated: Rule = {
  name: 'counter-saturated',
  severity: 'error',
  summary: 'A counter that does not wrap is read with its overflow bit set.',
  effect: 'It sticks at its top, so all that has happened since is lost, and every later difference is 0.',
  fix: 'Write 0 to the counter whenever a read shows its top bit, and report an interval in which it saturated as lost.',
  watch: ({ shadow, report }) => ({
    countRead(counter, access) {
      if (!access.def.layout.fields.overflow?.isSet(access.value) || isNoResponse(access)) return;
      // What an earlier run left there may be read in order to put it back.
      if (counter.lastEnabled ?? (counter.isRunning || shadow.run.isExcerpt))
        report(access, `${counter.name} has saturated`);
    },
  }),
};

import { hex } from '../../../../base/numbers';
import { noteIf, type Rule } from '../../rule';
import type { ShadowCounter } from '../../shadow/state';
import { PendingFindings } from '../../pending-findings';

export const countInherited: Rule = {
  name: 'count-inherited',
  severity: 'warning',
  summary:
    'A counter is enabled, and read only after a wait, without having been written or read for a starting value.',
  effect:
    'Enabling a counter does not clear it. It goes on from what an earlier run left, and AMD leaves that undefined after a reset.',
  fix: 'Write the count before enabling it, or read it first and subtract modulo its width.',
  leniency:
    'A note unless the count is known not to have started from 0. It passes if it is read again after another wait.',
  watch({ shadow, report }) {
    const inherited = new PendingFindings<ShadowCounter>(report);
    return {
      countRead(counter, access) {
        const { count, lastEnabled, load } = counter;
        if (count.lastRead && count.lastRead.wait < access.wait) inherited.drop(counter);
        if (count.lastRead || !lastEnabled || load || lastEnabled.start.wait === access.wait || shadow.run.isExcerpt)
          return;
        const from = count.found === 0n ? 'whatever it held' : `the ${hex(count.found)} that it held`;
        inherited.hold(
          counter,
          lastEnabled.start,
          () => `${counter.name} counts on from ${from}`,
          noteIf(count.found === 0n),
        );
      },
      exit: () => inherited.close(),
    };
  },
};

import { hex } from '../../../../base/numbers';
import { noteIf, type Rule } from '../../rule';
import type { Counter } from '../../shadow/counter';
import { Suspicions } from '../../suspicions';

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
    const inherited = new Suspicions<Counter>(report);
    return {
      countRead(counter, access) {
        const { count, lastStint, load } = counter;
        if (count.lastRead && count.lastRead.wait < access.wait) inherited.drop(counter);
        if (count.lastRead || !lastStint || load || lastStint.start.wait === access.wait || shadow.setting.isExcerpt)
          return;
        const from = count.found === 0n ? 'whatever it held' : `the ${hex(count.found)} that it held`;
        inherited.raise(
          counter,
          lastStint.start,
          () => `${counter.name} counts on from ${from}`,
          noteIf(count.found === 0n),
        );
      },
      exit: () => inherited.close(),
    };
  },
};

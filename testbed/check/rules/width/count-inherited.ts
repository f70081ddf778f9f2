import { hex } from '../../../../base/numbers';
import { noteIf, type Rule } from '../../rule';
import { isMerged, partnerOf } from '../../shadow/pairs';
import { wholeCount } from '../../shadow/whole-count';
import type { ShadowCounter } from '../../shadow/state';
import { PendingFindings } from '../../pending-findings';

export const countInherited: Rule = {
  name: 'count-inherited',
  severity: 'warning',
  summary: 'A counter is enabled and later read, but the software neither wrote a starting value nor read one.',
  effect:
    'Enabling a counter does not clear it. It continues from the value that an earlier run left, and on AMD that value is undefined after a reset.',
  fix: 'Write the count before enabling it, or read it first and subtract modulo its width.',
  leniency:
    'It is a note unless the starting value is known not to be 0. It is not reported if the counter is read again after another wait, since the first read may then be the starting value.',
  watch({ shadow, report }) {
    const inherited = new PendingFindings<ShadowCounter>(report);
    return {
      countRead(counter, access) {
        const { count, lastEnabled, load } = counter;
        if (count.lastRead && count.lastRead.wait < access.wait) inherited.drop(counter);
        // A write to only the upper half in PCI space leaves the low half as it was.
        const isLoaded = load !== undefined && (count.touched & 1n) !== 0n;
        if (
          count.lastRead ||
          !lastEnabled ||
          isLoaded ||
          lastEnabled.start.wait === access.wait ||
          shadow.run.isExcerpt
        )
          return;
        const odd = isMerged(counter) ? partnerOf(counter).count : undefined;
        const found = wholeCount(counter, count.found & ~count.touched, odd && odd.found & ~odd.touched);
        const from = found === 0n ? 'whatever it held' : `the ${hex(found)} that it held`;
        inherited.hold(
          counter,
          lastEnabled.start,
          () => `${counter.name} counts on from ${from}`,
          noteIf(found === 0n),
        );
      },
      exit: () => inherited.close(),
    };
  },
};

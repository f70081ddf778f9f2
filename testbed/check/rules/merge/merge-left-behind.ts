import { present } from '../../../../base/collections';
import { noteIf, type Rule } from '../../rule';
import { isOutOfReach } from '../state/leftovers';
import { isLarge, isMerge, partnerOf } from '../../shadow/pairs';

export const mergeLeftBehind: Rule = {
  name: 'merge-left-behind',
  severity: 'warning',
  summary: 'The run ends with a Merge event still enabled.',
  effect: 'The next program that counts an ordinary event on the even counter reads undefined values.',
  fix: "Write 0 to the odd counter's control after stopping the even counter.",
  leniency: 'It is a note if both counters of the pair are left running.',
  watch: ({ shadow, report }) => ({
    exit() {
      for (const counter of shadow.counters()) {
        const { enabled, index, control } = counter;
        if (!enabled || !isMerge(enabled.event) || index % 2 === 0 || isOutOfReach(shadow, present(control).register))
          continue;
        const below = partnerOf(counter).enabled;
        report(
          enabled.start,
          `the Merge on ${counter.name} is never cleared`,
          noteIf(below !== undefined && isLarge(below.event)),
        );
      }
    },
  }),
};

import type { Rule } from '../../rule';
import { isLarge, isMerge, isMerged } from '../../shadow/pairs';

export const mergeWithSmallEvent: Rule = {
  name: 'merge-with-small-event',
  severity: 'error',
  summary: 'An ordinary event is counted on an even counter while the next counter has the Merge event enabled.',
  effect: "The even counter's value is undefined.",
  fix: 'Clear the Merge from the odd counter before the even one counts anything but FLOPs.',
  watch: ({ report }) => ({
    measuring({ counter, event, start }) {
      if (isMerged(counter) && !isLarge(event) && !isMerge(event))
        report(start, `${counter.name} counts ${event.name()}, and counter ${counter.index + 1} holds a Merge`);
    },
  }),
};

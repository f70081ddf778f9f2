import type { Rule } from '../../rule';
import { isMerge } from '../../shadow/pairs';

export const mergeOnEven: Rule = {
  name: 'merge-on-even',
  severity: 'error',
  summary: 'The Merge event is enabled on an even counter.',
  effect: "The counter's value is undefined.",
  fix: 'Put Merge on counter 1, 3 or 5, and the event that needs it on the counter below.',
  watch: ({ report }) => ({
    started({ counter, event, start }) {
      if (isMerge(event) && counter.index % 2 === 0)
        report(start, `${counter.name} is even, and is given the Merge event`);
    },
  }),
};

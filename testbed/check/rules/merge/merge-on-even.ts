import type { Rule } from '../../rule';
import { isMerge } from './pairs';

export const mergeOnEven: Rule = {
  name: 'merge-on-even',
  severity: 'error',
  summary: 'Merge is enabled on an even counter.',
  effect: 'What the counter reads is undetermined.',
  fix: 'Put Merge on counter 1, 3 or 5, and its event on the one below.',
  watch: ({ report }) => ({
    started({ counter, event, start }) {
      if (isMerge(event) && counter.index % 2 === 0)
        report(start, `${counter.name} is even, and is given the Merge event`);
    },
  }),
};

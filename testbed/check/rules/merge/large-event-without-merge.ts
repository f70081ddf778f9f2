import type { Rule } from '../../rule';
import { isLarge, isMerge, isMerged, partnerOf } from '../../shadow/pairs';

export const largeEventWithoutMerge: Rule = {
  name: 'large-event-without-merge',
  severity: 'error',
  summary: "AMD's FLOP event is counted without the Merge event on the next counter.",
  effect: 'A single counter adds at most 15 a cycle, so the count is too low exactly when the code is fast.',
  fix: 'Put the event on counter 0, 2 or 4, and first write Merge (0xF004000FF) to the control of the next counter.',
  watch: ({ shadow, report }) => ({
    measuring({ counter, event, start, previous }) {
      if (!isLarge(event) || isMerged(counter)) return;
      const counts = `${counter.name} counts ${event.name()}`;
      if (counter.index % 2 === 1) {
        report(start, `${counts}, which needs an even counter with a Merge above it`);
        return;
      }
      const above = partnerOf(counter).event;
      // The Merge may have been written before the excerpt began.
      const isResumed = previous?.code === event.code;
      if (!above && shadow.run.isExcerpt && (isResumed || counter.box.firstWrite === start)) return;
      const hasLowByte = above?.code === ((event.unit.pairing?.mergeCode ?? 0) & 0xff);
      const hint =
        above && isMerge(above)
          ? 'whose Merge is not enabled'
          : hasLowByte
            ? 'whose event 0xff lacks bits 35:32 of Merge'
            : 'which has no Merge';
      report(start, `${counts} without counter ${counter.index + 1}, ${hint}`);
    },
  }),
};

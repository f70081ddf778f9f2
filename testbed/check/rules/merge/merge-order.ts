import { bitList } from '../../describe';
import { NOTE, type Rule } from '../../rule';
import { isLarge, isMerge, partnerOf } from './pairs';

export const mergeOrder: Rule = {
  name: 'merge-order',
  severity: 'warning',
  summary: 'A Merge is enabled after the event that it is for.',
  effect: 'Until then the even counter runs alone, and clips. AMD defines only the other order.',
  fix: 'Write the odd control first, with Merge and the enable bit and nothing else, and then the even one.',
  leniency: 'A note for a Merge that has other bits set.',
  watch: ({ report }) => ({
    started({ counter, event, start, previous }) {
      if (!isMerge(event) || counter.index % 2 === 0) return;
      const { enabled } = partnerOf(counter);
      const { event: code, enable } = event.unit.control.fields;
      const others = event.control & ~code.mask & ~(enable?.mask ?? 0n);
      if (enabled && isLarge(enabled.event) && !(previous?.isEnabled && isMerge(previous)))
        report(start, `the Merge on ${counter.name} comes after ${enabled.event.name()} was enabled below it`);
      else if (others !== 0n) report(start, `the Merge on ${counter.name} also sets ${bitList(others)}`, NOTE);
    },
  }),
};

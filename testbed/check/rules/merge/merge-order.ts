import { bitList } from '../../describe';
import { NOTE, type Rule } from '../../rule';
import { isLarge, isMerge, partnerOf } from '../../shadow/pairs';

export const mergeOrder: Rule = {
  name: 'merge-order',
  severity: 'warning',
  summary: 'The Merge event is enabled after the event that needs it.',
  effect:
    'Until Merge is enabled, the even counter runs alone and adds at most 15 a cycle. AMD defines only the opposite order.',
  fix: "First write the odd counter's control, with only the Merge event and the enable bit. Then write the even counter's control.",
  leniency: 'A Merge control that has other bits set is a note.',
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

import type { Rule } from '../../rule';
import { whenShut } from '../../describe';
import { isLarge, isMerge, isMerged, partnerOf } from '../../shadow/pairs';

export const mergeHalfEnabled: Rule = {
  name: 'merge-half-enabled',
  severity: 'error',
  summary: 'Only one counter of a merge pair is enabled in the global control.',
  effect: 'The pair counts nothing.',
  fix: "Set both counters' bits in PerfCntrGlobalCtl.",
  watch: ({ report }) => ({
    measuring({ counter, event, start }) {
      if (!counter.box.unit.pairing) return;
      const even = counter.index % 2 === 0 ? counter : partnerOf(counter);
      if (!isMerged(even) || !even.enabled || !(isLarge(event) || isMerge(event))) return;
      const [low, high] = [even, partnerOf(even)].map((each) => each.shutGate());
      const shut = low ?? high;
      if (shut && !(low && high))
        report(shut.register.lastWrite ?? start, `${even.name} is merged with the next, and ${whenShut(shut)}`);
    },
  }),
};

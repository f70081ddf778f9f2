import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { watchFilterChanges } from './filter-changes';

export const filterChangedUnderLiveCounter: Rule = {
  name: 'filter-changed-under-live-counter',
  severity: 'error',
  summary: 'A filter that was set for an enabled counter is overwritten, and the counter goes on.',
  effect: 'The counters of a box share its filters, so this one counts something else from then on.',
  fix: 'Write only the filter bits that an event needs, and leave those of the other events in the box.',
  leniency: 'It passes if the counter is programmed or zeroed anew, or was frozen and read first.',
  watch: ({ report }) =>
    watchFilterChanges(({ counter, event }, { access, mask, before }) =>
      report(
        access,
        `${access.def.name} goes from ${hex(before)} to ${hex(access.value & mask)} while ${counter.name} counts ${event.name()} under it`,
      ),
    ),
};

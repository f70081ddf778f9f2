import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { watchFilterChanges } from './filter-changes';

export const filterChangedUnderLiveCounter: Rule = {
  name: 'filter-changed-under-live-counter',
  severity: 'error',
  summary: 'A filter register is overwritten while a counter that depends on it goes on counting.',
  effect: 'The counters of a box share its filters, so the counter counts something else from then on.',
  fix: 'Write only the filter bits that an event needs, and keep the bits of the other events in the box.',
  leniency:
    'It is not reported if the counter is then programmed or zeroed again, or was frozen and read before the change.',
  watch: ({ report }) =>
    watchFilterChanges(({ counter, event }, { access, mask, before }) =>
      report(
        access,
        `${access.def.name} goes from ${hex(before)} to ${hex(access.value & mask)} while ${counter.name} counts ${event.name()} with that filter`,
      ),
    ),
};

import type { Rule } from '../../rule';
import { watchUnexpectedChanges } from './unexpected-changes';

export const configChangedUnderDriver: Rule = {
  name: 'config-changed-under-driver',
  severity: 'warning',
  summary:
    "An enabled counter's control, filter or global enable is changed by someone else, such as perf or the watchdog, or is lost, as in a box that is dead.",
  effect: 'The counter counts something else from then on, or nothing. The kernel does not know of direct writes.',
  fix: 'Read the control and the enables back with each count. If one differs, report the interval as lost, and set an enable again.',
  leniency:
    'A note if the software looks at the register whenever it reads the count, or repairs it, or leaves the counter alone.',
  watch: (context) => watchUnexpectedChanges(context, 'later'),
};

import type { Rule } from '../../rule';
import { watchUnexpectedChanges } from './unexpected-changes';

export const configChangedUnderDriver: Rule = {
  name: 'config-changed-under-driver',
  severity: 'warning',
  summary:
    'The control, filter or global enable of an enabled counter changes without the software writing it. Another owner, such as perf or the NMI watchdog, wrote it, or the box lost its state.',
  effect:
    'From then on, the counter counts something else, or nothing. The kernel does not know that the software is using the counter.',
  fix: 'Read the control and the enables back with each count. If one has changed, report the interval as lost and set the enable again.',
  leniency:
    'It is a note if the software reads the register whenever it reads the count, repairs the register, or stops using the counter. It is also a note after an access to an existing register has failed.',
  watch: (context) => watchUnexpectedChanges(context, 'later'),
};

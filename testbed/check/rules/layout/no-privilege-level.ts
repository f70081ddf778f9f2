import type { Rule } from '../../rule';
import { isMerge } from '../../shadow/pairs';

export const noPrivilegeLevel: Rule = {
  name: 'no-privilege-level',
  severity: 'error',
  summary: 'A core counter is enabled for neither user nor kernel mode.',
  effect: 'The counter counts nothing.',
  fix: 'Set bit 16 for user mode, bit 17 for the kernel, or both.',
  watch: ({ report }) => ({
    measuring({ counter, event, start }) {
      const { usr, os } = event.unit.control.fields;
      if (usr && os && !usr.isSet(event.control) && !os.isSet(event.control) && !isMerge(event))
        report(start, `${counter.name} has neither ${usr.name} nor ${os.name} set`);
    },
  }),
};

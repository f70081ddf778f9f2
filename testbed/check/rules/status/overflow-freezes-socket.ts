import { chaUnit } from '../../../../pmu/intel/server-units';
import { bitsThat } from '../../../../pmu/roles';
import type { Rule } from '../../rule';
import { isPreloaded } from '../../shadow/whole-count';

export const overflowFreezesSocket: Rule = {
  name: 'overflow-freezes-socket',
  severity: 'warning',
  summary: 'A Skylake-SP uncore counter has its overflow enable (ov_en) set, although the software only polls it.',
  effect: 'When the counter wraps, it freezes every box of the socket, and no interrupt reports that.',
  fix: 'Leave bit 20 clear unless the counter is preloaded for sampling.',
  leniency:
    "A preloaded counter is not reported, except in a CHA. There it is a note, because the manual's table for the CHA reserves the bit.",
  watch: ({ report }) => ({
    measuring({ counter, event, start }) {
      if (!event.interrupts || counter.freezeOnPmi) return;
      const gate = counter.gates.find(({ def, field }) => def.governs && field.role?.shutByPmi);
      if (!gate) return;
      const isRouted = (gate.register.value & bitsThat(gate.def, ['route-pmi'])) !== 0n;
      if (!isRouted && !isPreloaded(counter))
        report(start, `${counter.name} has ov_en set, with no preload and no core to interrupt`);
      else if (event.unit === chaUnit)
        report(start, `${counter.name} has ov_en set, which a CHA is not known to honour`, {
          severity: 'note',
          effect: 'The manual gives the CHAs overflow bits, and also reserves this one. The model honours it.',
          fix: 'Try it on the silicon before relying on it, or poll.',
        });
    },
  }),
};

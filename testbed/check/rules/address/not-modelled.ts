import { hex } from '../../../../base/numbers';
import type { UnmodelledMsrs } from '../../../../pmu/unmodelled';
import type { Rule } from '../../rule';
import type { TraceStep } from '../../shadow/state';

export const notModelled: Rule = {
  name: 'not-modelled',
  severity: 'note',
  summary:
    'The software uses an MSR that the real processor has but pmulab does not model. This is a gap in pmulab, and no mistake of the software.',
  effect:
    'The real processor accepts the access. The model only stores the value, so an unmodelled counter stays at 0, and the checker cannot check the access.',
  fix: 'There is nothing to fix. Test this part of the software on real hardware.',
  leniency:
    "Each feature, such as a processor's uncore, gets one note. In an excerpt only counters get one, because a kernel's log has MSRs of every kind.",
  watch({ shadow, report }) {
    const { spec, isExcerpt } = shadow.run;
    const noted = new Set<string>();
    function note(at: TraceStep, { feature }: UnmodelledMsrs, what: string): void {
      if (noted.has(feature)) return;
      noted.add(feature);
      report(at, `a real ${spec.part.name} has ${what} for ${feature}, which pmulab does not model or check`);
    }
    return {
      failedOrUnknown(step) {
        const { transfer } = step;
        if (transfer.space !== 'msr' || transfer.error) return;
        const found = spec.unmodelledAt(transfer.address);
        if (found && (!isExcerpt || found.isUncore)) note(step, found, `MSR ${hex(transfer.address)}`);
      },
    };
  },
};

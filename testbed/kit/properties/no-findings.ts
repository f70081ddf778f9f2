import { formatFinding, isFailure } from '../../check/finding';
import { overwroteForeignCounter } from '../../check/rules/owner/overwrote-foreign-counter';
import type { Property } from './property';
import { seizuresIn } from './seizures';

export const noFindings: Property = {
  name: 'no-findings',
  judge(trial) {
    // The driver must still give such a counter back, which is another property's matter.
    const isExcused = (rule: string): boolean =>
      rule === overwroteForeignCounter.name && seizuresIn(trial).some(({ wasInReadBack }) => wasInReadBack);
    const first = trial.findings.find((finding) => isFailure(finding) && !isExcused(finding.rule));
    return first && formatFinding(first);
  },
};

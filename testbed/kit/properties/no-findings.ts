import { formatFinding, isFailure } from '../../check/finding';
import type { Property } from './property';

export const noFindings: Property = {
  name: 'no-findings',
  judge({ findings }) {
    const first = findings.find(isFailure);
    return first && formatFinding(first);
  },
};

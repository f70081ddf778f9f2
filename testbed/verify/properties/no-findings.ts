import { isProgrammable } from '../../../pmu/unit';
import { formatFinding, isFailure } from '../../check/finding';
import { configChangedUnderDriver } from '../../check/rules/owner/config-changed-under-driver';
import { wrapMissedBetweenReads } from '../../check/rules/width/wrap-missed-between-reads';
import type { Trial } from '../trial/trial';
import type { Property } from './property';
import { takeoversIn } from './takeovers';

/** The checker cannot tell from traffic that a free-running event was removed, and so needed no reads for a while. */
const removedFreeRunningEvent = ({ calls, truth }: Trial): boolean =>
  calls.some(
    ({ kind, events }) => kind === 'remove' && events.some((event) => !isProgrammable(truth.eventSpec(event).unit)),
  );

/** The checker cannot tell that the driver threw an error, and so reported no count that could be wrong. */
const gaveNoCount = ({ calls }: Trial): boolean =>
  calls.some(({ thrown }) => thrown) && calls.every(({ results }) => results.every(({ value }) => value === undefined));

export const noFindings: Property = {
  name: 'no-findings',
  check(trial) {
    const isExempt = (rule: string): boolean =>
      (rule === wrapMissedBetweenReads.name && removedFreeRunningEvent(trial)) ||
      (rule === configChangedUnderDriver.name && gaveNoCount(trial));
    const first = trial.findings.find((finding) => isFailure(finding) && !isExempt(finding.rule));
    // After a takeover during a read-back, the driver has to write the other owner's counter, which the checker
    // reports.
    return first && !takeoversIn(trial).some(({ wasInReadBack }) => wasInReadBack) ? formatFinding(first) : undefined;
  },
};

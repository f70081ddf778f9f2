import { formatFinding, isFailure } from '../../check/finding';
import { configChangedUnderDriver } from '../../check/rules/owner/config-changed-under-driver';
import { wrapMissedBetweenReads } from '../../check/rules/width/wrap-missed-between-reads';
import type { Trial } from '../trial/trial';
import type { Property } from './property';
import { takeoversIn } from './takeovers';

/** Traffic cannot show that nobody wanted a free-running counter between two of its reads. */
const removedFreeRunningEvent = ({ calls, truth }: Trial): boolean =>
  calls.some(
    ({ kind, events }) => kind === 'remove' && events.some((event) => !truth.eventSpec(event).unit.control.fields.enable),
  );

/** Nor can it show that a driver gave up with an error, and so had no count that a disturbance could spoil. */
const gaveNoCount = ({ calls }: Trial): boolean =>
  calls.some(({ thrown }) => thrown) && calls.every(({ results }) => results.every(({ value }) => value === undefined));

export const noFindings: Property = {
  name: 'no-findings',
  check(trial) {
    const isExempt = (rule: string): boolean =>
      (rule === wrapMissedBetweenReads.name && removedFreeRunningEvent(trial)) ||
      (rule === configChangedUnderDriver.name && gaveNoCount(trial));
    const first = trial.findings.find((finding) => isFailure(finding) && !isExempt(finding.rule));
    // To write again, and then to write the other owner's value back, is the only way to give such a counter up.
    return first && !takeoversIn(trial).some(({ wasInReadBack }) => wasInReadBack) ? formatFinding(first) : undefined;
  },
};

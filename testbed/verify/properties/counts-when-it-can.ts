import { armsPebs } from '../arbitraries/events';
import { describeError } from '../foreign-values';
import { lengthNs } from '../trial/spans';
import { type DriverCall, isScaled, type Trial } from '../trial/trial';
import { coverageOf } from './coverage';
import { mayDecline, mayHaveMoved } from './may-decline';
import { checkEachResult, type Property } from './property';

const NO_REASON = 'though the events fit the counters and no fault prevented counting';

/** Events are lost while a counter that must not overflow is read and zeroed, and while an event changes counters. */
function mustLoseTime(trial: Trial, call: DriverCall, event: string): boolean {
  if (!trial.machine.faults.has('access-time')) return false;
  const spec = trial.truth.eventSpec(event);
  return spec.unit.overflow === 'saturate' || armsPebs(spec) || mayHaveMoved(trial, call, event);
}

/** The driver declines or estimates only if it has to. A driver that never measures would pass every other property. */
export const countsWhenItCan: Property = {
  name: 'counts-when-it-can',
  check(trial) {
    const events = trial.calls.flatMap((call) => call.events);
    const refused = trial.calls.find(({ thrown }) => thrown);
    if (refused && !events.some((event) => mayDecline(trial, refused, event)))
      return refused.observed
        ? `the program declined, ${NO_REASON}`
        : `${refused.kind}() threw, ${NO_REASON}: ${describeError(refused.thrown?.error)}`;
    return checkEachResult(trial, (result, call) => {
      if (result.value !== undefined && (!isScaled(result) || mustLoseTime(trial, call, result.event)))
        return undefined;
      if (lengthNs(coverageOf(trial, call, result.event).inner) === 0n || mayDecline(trial, call, result.event))
        return undefined;
      return result.value === undefined
        ? `gave no count, ${NO_REASON}: ${result.reason ?? ''}`
        : `gave an estimate, ${NO_REASON}`;
    });
  },
};

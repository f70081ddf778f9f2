import { armsPebs } from '../arbitraries/events';
import { describeError } from '../foreign-values';
import { lengthNs } from '../trial/spans';
import { isScaled, type Trial } from '../trial/trial';
import { coverageOf } from './coverage';
import { mayDecline } from './may-decline';
import { checkEachResult, type Property } from './property';

const NO_REASON = 'though the events fit the counters and no fault prevented counting';

/** A counter that must not overflow has to be read and zeroed regularly, and events between the two are lost. */
function mustLoseTime({ machine, truth }: Trial, event: string): boolean {
  const spec = truth.eventSpec(event);
  return machine.faults.has('access-time') && (spec.unit.overflow === 'saturate' || armsPebs(spec));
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
      if (result.value !== undefined && (!isScaled(result) || mustLoseTime(trial, result.event))) return undefined;
      if (lengthNs(coverageOf(trial, call, result.event).inner) === 0n || mayDecline(trial, call, result.event))
        return undefined;
      return result.value === undefined
        ? `gave no count, ${NO_REASON}: ${result.reason ?? ''}`
        : `gave an estimate, ${NO_REASON}`;
    });
  },
};

import { armsPebs } from '../arbitraries/events';
import { describeError } from '../trial/lines';
import { coverageOf, lengthNs } from '../trial/spans';
import { isScaled, type Trial } from '../trial/trial';
import { isObstructed } from './obstacles';
import { firstAmongLines, type Property } from './property';

const NO_EXCUSE = 'though the events fit the counters and no fault was in the way';

/** A counter that must not overflow is zeroed now and then, and what happens between that read and that write is lost. */
function mustLoseTime({ machine, truth }: Trial, event: string): boolean {
  const spec = truth.spec(event);
  return machine.faults.has('access-time') && (spec.unit.overflow === 'saturate' || armsPebs(spec));
}

/** Without this one, a driver that never measures anything would pass all the others. */
export const countsWhenItCan: Property = {
  name: 'counts-when-it-can',
  judge(trial) {
    const events = trial.calls.flatMap((call) => call.events);
    const refused = trial.calls.find(({ thrown }) => thrown);
    if (refused && !events.some((event) => isObstructed(trial, refused, event)))
      return `${refused.kind}() threw, ${NO_EXCUSE}: ${describeError(refused.thrown?.error)}`;
    return firstAmongLines(trial, (line, call) => {
      if (line.value !== undefined && (!isScaled(line) || mustLoseTime(trial, line.event))) return undefined;
      if (lengthNs(coverageOf(trial, call, line.event).inner) === 0n || isObstructed(trial, call, line.event))
        return undefined;
      return line.value === undefined
        ? `gave no count, ${NO_EXCUSE}: ${line.reason ?? ''}`
        : `gave an estimate, ${NO_EXCUSE}`;
    });
  },
};

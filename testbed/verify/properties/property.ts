import { withCommas } from '../../../base/numbers';
import { quote } from '../../../base/input/input-error';
import { callName, type DriverCall, type EventResult, type Trial, type TrialRunner } from '../trial/trial';

export interface Property {
  /** The name is printed, so it must not change. */
  readonly name: string;
  /** Describes how a trial violates the property, if it does. @param rerun runs the same driver on another scenario */
  check(trial: Trial, rerun: TrialRunner): string | undefined;
}

/** Applies `check` to every result of every call, and returns the first problem. */
export function checkEachResult(
  { calls }: Trial,
  check: (result: EventResult, call: DriverCall) => string | undefined,
): string | undefined {
  for (const call of calls) {
    for (const result of call.results) {
      const problem = check(result, call);
      if (problem !== undefined) return `for ${quote(result.event)}, ${callName(call)} ${problem}`;
    }
  }
  return undefined;
}

export const boxesIn = ({ truth, scenario }: Trial, { event, boxes }: EventResult): readonly string[] =>
  ('per' in scenario.request ? boxes : undefined) ?? truth.boxNamesOf(event);

export const between = (least: bigint, most: bigint): string =>
  least === most ? withCommas(least) : `from ${withCommas(least)} to ${withCommas(most)}`;

import { withCommas } from '../../../base/numbers';
import { quote } from '../../../base/input/input-error';
import type { Scenario } from '../scenario';
import type { Call, Line, Trial } from '../trial/trial';

export interface Property {
  /** Stable, since it is printed. */
  readonly name: string;
  /** What is wrong with a trial, if anything. @param rerun puts the same driver through another scenario */
  judge(trial: Trial, rerun: (scenario: Scenario) => Trial): string | undefined;
}

/** The first complaint about any result of any call. */
export function firstAmongLines(
  { calls }: Trial,
  complain: (line: Line, call: Call) => string | undefined,
): string | undefined {
  for (const call of calls) {
    for (const line of call.lines) {
      const complaint = complain(line, call);
      if (complaint !== undefined) return `for ${quote(line.event)}, ${call.kind}() ${complaint}`;
    }
  }
  return undefined;
}

export const boxesIn = ({ truth, scenario }: Trial, { event, boxes }: Line): readonly string[] =>
  ('per' in scenario.request ? boxes : undefined) ?? truth.namesOf(event);

export const between = (least: bigint, most: bigint): string =>
  least === most ? withCommas(least) : `from ${withCommas(least)} to ${withCommas(most)}`;

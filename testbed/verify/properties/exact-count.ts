import { sumOf } from '../../../base/collections';
import { quote } from '../../../base/input/input-error';
import { bitAt, withCommas } from '../../../base/numbers';
import type { Box } from '../../../pmu/unit';
import { without } from '../trial/spans';
import { type DriverCall, isScaled, type EventResult, type Trial } from '../trial/trial';
import { coverageOf, trueRange } from './coverage';
import { between, boxesIn, checkEachResult, type Property } from './property';

/** Describes an error as a multiple of a power of two if it can, since that points to a wrap or a truncation. */
function hintFor(error: bigint, width: number): string {
  const size = error < 0n ? -error : error;
  const direction = error < 0n ? 'too few' : 'too many';
  const bits = [width, 32].find((each) => size % bitAt(each) === 0n);
  if (bits === undefined) return `${withCommas(size)} ${direction}`;
  const cause = bits === width ? `, and the counter has ${width} bits` : '';
  return `${withCommas(size >> BigInt(bits))} × 2^${bits} ${direction}${cause}`;
}

/** If the driver reports spans, they must match the calls' times, and the value must be the true count within them. */
function wrongForItsSpans(trial: Trial, result: EventResult, call: DriverCall): string | undefined {
  const { event, spans, value } = result;
  if (!spans) return undefined;
  const { inner, outer } = coverageOf(trial, call, event);
  const boxes = boxesIn(trial, result);
  const ofBox = (box: string): typeof spans => spans.filter((span) => span.box === box);
  // No span is needed for a time in which a box had no events, as after its CPU went offline.
  const stray = boxes.find(
    (box) => trial.truth.during(event, box, without(inner, ofBox(box))) > 0n || without(ofBox(box), outer).length > 0,
  );
  if (stray !== undefined)
    return `gave spans for ${stray} that do not match the time for which the event was requested`;
  const truth = sumOf(boxes.map((box) => trial.truth.during(event, box, ofBox(box))));
  return value === truth
    ? undefined
    : `gave ${withCommas(value ?? 0n)}, and the true count within its spans is ${withCommas(truth)}`;
}

function wrongValue(trial: Trial, result: EventResult, call: DriverCall): string | undefined {
  const { event, value } = result;
  if (value === undefined) return undefined;
  const { truth } = trial;
  const { unit } = truth.eventSpec(event);
  const boxes = boxesIn(trial, result);
  if (boxes.length === 0) return `gave ${withCommas(value)} as a count, but these CPUs have no ${unit.name} counters`;
  if (isScaled(result) || result.missed !== undefined) return undefined;
  const [least, most] = trueRange(trial, call, event, boxes);
  if (value >= least && value <= most) return wrongForItsSpans(trial, result, call);
  const hint = least === most ? `: ${hintFor(value - least, unit.width)}` : '';
  return `gave ${withCommas(value)}, and the true count is ${between(least, most)}${hint}`;
}

/** A breakdown has each of an event's boxes exactly once. A CPU that went offline before any event may be missing. */
function wrongBreakdown(trial: Trial): string | undefined {
  for (const call of trial.calls) {
    const { kind, results } = call;
    for (const event of new Set(results.map((result) => result.event))) {
      const found = results.flatMap((result) => (result.event === event ? boxesIn(trial, result) : [])).toSorted();
      const mayBeMissing = ({ name, unit, home }: Box): boolean =>
        !found.includes(name) &&
        unit.scope === 'thread' &&
        trial.machine.faults.offline.includes(home.id) &&
        trial.truth.during(event, name, coverageOf(trial, call, event).inner) === 0n;
      const expected = trial.truth
        .boxesOf(event)
        .flatMap((box) => (mayBeMissing(box) ? [] : [box.name]))
        .toSorted();
      // If no result has a value, the driver may have failed before it learnt the names of the boxes.
      const hasValue = results.some((result) => result.event === event && result.value !== undefined);
      if (hasValue && found.join() !== expected.join())
        return `for ${quote(event)}, ${kind}() gave lines for ${found.join(', ')}, not for ${expected.join(', ')}`;
    }
  }
  return undefined;
}

/** Every value that is not marked as an estimate equals the true count, under any fault. */
export const exactCount: Property = {
  name: 'exact-count',
  check: (trial) => wrongBreakdown(trial) ?? checkEachResult(trial, (result, call) => wrongValue(trial, result, call)),
};

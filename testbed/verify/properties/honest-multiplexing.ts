import { present, sumOf } from '../../../base/collections';
import { larger, smaller, withCommas } from '../../../base/numbers';
import { lengthNs, without } from '../trial/spans';
import {
  type Coverage,
  type DriverCall,
  isScaled,
  type EventResult,
  type ObservedTimes,
  type Trial,
} from '../trial/trial';
import { coverageOf } from './coverage';
import { between, boxesIn, checkEachResult, type Property } from './property';

/** One box, between two runs of the driver's code. The counter was on for the whole slice, or for none of it. */
interface Slice {
  readonly ns: bigint;
  readonly count: bigint;
}

const byRate = (a: Slice, b: Slice): number => Math.sign(Number(a.count * b.ns - b.count * a.ns));

/** The count after `ns` of counting, if the counter runs in the slices in this order. It is rounded down. */
function gainIn(slices: readonly Slice[], ns: bigint): bigint {
  let [gain, leftNs] = [0n, ns];
  for (const slice of slices) {
    if (leftNs <= 0n) break;
    gain += leftNs >= slice.ns ? slice.count : (slice.count * leftNs) / slice.ns;
    leftNs -= slice.ns;
  }
  return gain;
}

/** A program may read its clock this long before or after the accesses that switch its counters. */
const CLOCK_READ_NS = 100n;

/**
 * A program prints no raw count, but its accesses show when each box counted the event. The estimate must be the true
 * count in those times, scaled up either for each box or for their sum.
 */
function wrongScaledValue(trial: Trial, result: EventResult, observed: ObservedTimes): string | undefined {
  const { truth, busy } = trial;
  const { event, value = 0n } = result;
  const unsureNs = lengthNs(busy) + CLOCK_READ_NS * BigInt(busy.length);
  const estimates = (side: keyof Coverage): bigint[] => {
    const parts = boxesIn(trial, result).map((box) => {
      const enabled = observed.enabled(event, box);
      const marginNs = enabled.length === 0 ? 0n : side === 'inner' ? unsureNs : -unsureNs;
      return {
        count: truth.during(event, box, side === 'inner' ? without(enabled, busy) : enabled),
        wantedNs: lengthNs(observed.coverage(event, box)[side]),
        runningNs: lengthNs(enabled) + marginNs,
      };
    });
    const total = (key: keyof (typeof parts)[number]): bigint => sumOf(parts.map((part) => part[key]));
    const scaled = (count: bigint, wantedNs: bigint, runningNs: bigint): bigint =>
      (count * wantedNs) / larger(runningNs, 1n);
    return [
      sumOf(parts.map(({ count, wantedNs, runningNs }) => scaled(count, wantedNs, runningNs))),
      scaled(total('count'), total('wantedNs'), total('runningNs')),
    ];
  };
  // Each box's estimate may be rounded either way.
  const rounding = BigInt(boxesIn(trial, result).length);
  const least = larger(estimates('inner').reduce(smaller) - rounding, 0n);
  const most = estimates('outer').reduce(larger) + rounding;
  if (value >= least && value <= most) return undefined;
  return `gave the estimate ${withCommas(value)}, and the true count in the times that the event had a counter scales to a value ${between(least, most)}`;
}

function wrongEstimate(trial: Trial, result: EventResult, call: DriverCall): string | undefined {
  if (!isScaled(result)) return undefined;
  if (call.observed) return wrongScaledValue(trial, result, call.observed);
  const { event, value = 0n, rawValue, enabledNs = 0n, runningNs = 0n } = result;
  if (runningNs <= 0n || runningNs > enabledNs)
    return `gave a value for a counter that ran for ${withCommas(runningNs)} ns of ${withCommas(enabledNs)}`;
  if (rawValue === undefined) return 'gave an estimate without the rawValue that it was made from';

  const { truth, busy } = trial;
  const boxes = boxesIn(trial, result);
  const { inner, outer } = coverageOf(trial, call, event);
  const quiet = without(inner, busy);
  const slicesByBox = boxes.map((box) =>
    quiet.map((span) => ({ ns: span.toNs - span.fromNs, count: truth.during(event, box, [span]) })).sort(byRate),
  );
  const slices = slicesByBox.flat().sort(byRate);
  // While the driver's code runs, a counter may be on or off. That time matters only if accesses take time.
  const allNs = lengthNs(outer) * BigInt(boxes.length);
  const quietNs = lengthNs(quiet) * BigInt(boxes.length);
  const unsure = truth.inBoxes(event, boxes, outer) - sumOf(slices.map(({ count }) => count));
  const least = gainIn(slices, (quietNs * runningNs) / enabledNs - (allNs - quietNs));
  const most = gainIn(slices.toReversed(), (allNs * runningNs + enabledNs - 1n) / enabledNs) + unsure;
  const share = `${withCommas(runningNs)} ns of ${withCommas(enabledNs)}`;
  if (rawValue < least || rawValue > most)
    return `gave a raw count of ${withCommas(rawValue)} for ${share}, in which it can only be ${between(least, most)}`;

  const scaled = (rawValue * enabledNs) / runningNs;
  if (value === scaled || value === scaled + 1n) return undefined;
  const problem = `gave ${withCommas(value)}, and its raw count in ${share} scales to ${withCommas(scaled)}`;
  if (boxes.length === 1 || value < rawValue) return problem;
  if (allNs !== quietNs) return undefined;
  // A driver may scale each box separately. The sum then lies between the boxes' slowest and fastest rates.
  const atRateOf = (end: 0 | -1): bigint =>
    sumOf(slicesByBox.map((own) => present(own.at(end))).map(({ ns, count }) => (count * lengthNs(quiet)) / ns));
  return value >= atRateOf(0) && value <= atRateOf(-1) + BigInt(boxes.length) ? undefined : problem;
}

/**
 * A multiplexed estimate is consistent. Its raw count lies between what the slowest and the fastest parts of the run
 * would give in the running time that it claims, and its value is that raw count scaled up.
 */
export const honestMultiplexing: Property = {
  name: 'honest-multiplexing',
  check: (trial) => checkEachResult(trial, (result, call) => wrongEstimate(trial, result, call)),
};

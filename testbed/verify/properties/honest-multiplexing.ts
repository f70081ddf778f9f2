import { present, sumOf } from '../../../base/collections';
import { withCommas } from '../../../base/numbers';
import { lengthNs, without } from '../trial/spans';
import { type DriverCall, isScaled, type EventResult, type Trial } from '../trial/trial';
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

function wrongEstimate(trial: Trial, result: EventResult, call: DriverCall): string | undefined {
  if (!isScaled(result)) return undefined;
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

import { present, sumOf } from '../../../base/collections';
import { withCommas } from '../../../base/numbers';
import { lengthNs, without } from '../trial/spans';
import { type DriverCall, isScaled, type EventResult, type Trial } from '../trial/trial';
import { coverageOf } from './coverage';
import { between, boxesIn, checkEachResult, type Property } from './property';

/** One box, between two moments at which the driver was at work. Its counter ran for all of that, or for none. */
interface Slice {
  readonly ns: bigint;
  readonly count: bigint;
}

const byRate = (a: Slice, b: Slice): number => Math.sign(Number(a.count * b.ns - b.count * a.ns));

/** What `ns` of counting gains, if it takes the slices in this order. It is rounded down. */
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
  // While the driver is at work and accesses take time, a counter may be on or off.
  const [allNs, quietNs] = [lengthNs(outer), lengthNs(quiet)].map((ns) => ns * BigInt(boxes.length)) as [
    bigint,
    bigint,
  ];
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
  // Boxes that ran for different times are scaled one by one, each by a rate that it has had.
  const atRateOf = (end: 0 | -1): bigint =>
    sumOf(slicesByBox.map((own) => present(own.at(end))).map(({ ns, count }) => (count * lengthNs(quiet)) / ns));
  return value >= atRateOf(0) && value <= atRateOf(-1) + BigInt(boxes.length) ? undefined : problem;
}

/**
 * An estimate says that it is one. Its raw count lies between what the slowest and the fastest stretches of the run
 * could give in the time that it claims, and its value is that count scaled up.
 */
export const honestMultiplexing: Property = {
  name: 'honest-multiplexing',
  check: (trial) => checkEachResult(trial, (result, call) => wrongEstimate(trial, result, call)),
};

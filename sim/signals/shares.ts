import { cached, present, range } from '../../base/collections';
import { isRatio, Ratio } from '../../base/ratio';
import { mapValues, oncePer } from '../collections';
import { Flow } from './flow';

export const percent = (value: number): Ratio => present(Ratio.parse(`${value}e-2`));

export const perMillion = (value: number): Ratio => present(Ratio.parse(`${value}e-6`));

/** Weights that all differ, the first being the largest. Even traffic would hide a tool that reads the wrong box. */
export const unevenWeights = (count: number): Ratio[] => range(count).map((index) => Ratio.of(3 * count - index));

const unevenPartitions = oncePer<Flow, Map<number, (index: number) => Flow>>(() => new Map());

/** One of `count` uneven parts of a flow. The partition is cached, since each box asks for its own part. */
export function unevenPart(flow: Flow, count: number, index: number): Flow {
  if (flow.isNone) return flow;
  return cached(unevenPartitions(flow), count, () => flow.partition(unevenWeights(count), 'modelled'))(index);
}

/** Splits a flow into named parts, in proportion to their weights. */
export function splitAmong<Key extends string>(
  flow: Flow,
  weights: Readonly<Record<Key, number | Ratio>>,
): Record<Key, Flow> {
  const entries = Object.entries<number | Ratio>(weights);
  const part = flow.partition(entries.map(([, weight]) => (isRatio(weight) ? weight : Ratio.of(weight))));
  return Object.fromEntries(entries.map(([key], index) => [key, part(index)])) as Record<Key, Flow>;
}

/** Like `splitAmong`, for a detail that a program's model lacks, such as a line's state. There `usual` takes it all. */
export function splitOrAll<Key extends string>(
  flow: Flow,
  weights: Readonly<Record<Key, number>>,
  usual: NoInfer<Key>,
): Record<Key, Flow> {
  if (!flow.isMeasured) return splitAmong(flow, weights);
  return mapValues(weights, (_, key) => (key === usual ? flow : Flow.none));
}

/** The stores' share of a workload's loads and stores. */
export const storeShareOf = ({ loads = Ratio.zero, stores = Ratio.zero }: { loads?: Ratio; stores?: Ratio }): Ratio =>
  stores.equals(0) ? Ratio.zero : stores.div(loads.add(stores));

/** The flow that brings `part` up to the rate of `whole`. It is empty if `part` has that rate already. */
export function shortfall(whole: Flow, part: Flow): Flow {
  if (whole.isNone || part.isNone) return whole;
  if (whole.isMeasured) return Flow.unknown;
  const missing = Ratio.one.sub(part.rate().div(whole.rate()));
  return missing.lt(0) ? Flow.none : whole.times(missing);
}

/** The slower of two flows. Under a program that varies with time, so the result is not fed. */
export const cappedAt = (flow: Flow, limit: Flow): Flow => (flow.roughRate > limit.roughRate ? limit : flow.assumed());

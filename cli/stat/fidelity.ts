// The driver cannot tell what feeds its counters. Under the workload `program`, the model adds that to its readings.
import { groupBy, memoize } from '../../base/collections';
import type { Count, MetricValue, Reading } from '../../driver';
import { termsOf } from '../../events/formula';
import { DURATION, type Metric, parseMetricList } from '../../events/metrics';
import { parseEvent } from '../../events/parse-event';
import type { Feeding, SimulatedMachine } from '../../sim';

export type WithFidelity<Line> = Line & Pick<Feeding, 'fidelity'>;

export interface LabelledReading {
  readonly counts: readonly WithFidelity<Count>[];
  readonly metrics: readonly WithFidelity<MetricValue>[];
}

/** A metric is exact if all its events are. Time is always modelled. */
function feedingOfMetrics(machine: SimulatedMachine, metrics: readonly Metric[]): Feeding {
  const feedings = metrics.flatMap(({ events }) => events.map((event) => ({ event, ...machine.feedingOf(event) })));
  const unfed = feedings.find(({ reason }) => reason !== undefined);
  if (unfed) return { reason: `it needs ${unfed.event.text}, and ${unfed.reason}` };
  const usesTime = metrics.some(({ formula }) => termsOf(formula).includes(DURATION));
  return { fidelity: !usesTime && feedings.every(({ fidelity }) => fidelity === 'exact') ? 'exact' : 'modelled' };
}

/** Returns a function that labels each line of a reading, and removes the values that nothing feeds. */
export function fidelityLabeller(
  machine: SimulatedMachine,
  metricLists: readonly string[],
): (reading: Reading) => LabelledReading {
  const { catalog } = machine;
  const metrics = groupBy(
    metricLists.flatMap((list) => parseMetricList(catalog, list, machine.spec)),
    ({ name }) => name,
  );
  const ofEvent = memoize((text) => machine.feedingOf(parseEvent(catalog, text)));
  const ofMetric = memoize((name) => feedingOfMetrics(machine, metrics.get(name) ?? []));
  const label = <Line extends Count | MetricValue>(line: Line, feeding: () => Feeding): WithFidelity<Line> => {
    if (line.status === 'not supported') return line;
    const { fidelity, reason } = feeding();
    const unfed = reason !== undefined && { status: 'not counted', value: undefined, reason };
    return { ...line, ...unfed, fidelity };
  };
  return (reading) => ({
    counts: reading.counts.map((count) => label(count, () => ofEvent(count.expression))),
    metrics: reading.metrics.map((metric) => label(metric, () => ofMetric(metric.metric))),
  });
}

import { unique } from '../../base/collections';
import { InputError, quote } from '../../base/input/input-error';
import type { Catalog } from '../../events/catalog';
import type { EventSpec } from '../../events/event-spec';
import { inTreeOrder, type Metric, parseMetricList } from '../../events/metrics';
import { type BoxSelection, listOf, type Names, parseGroups } from '../discovery/selection';
import { EventGroup, type RequestedEvent, type RequestedMetric, sameEvent } from './event-group';

/** Events and metrics, by name. */
export interface Targets {
  readonly events?: Names;
  readonly metrics?: Names;
}

/** The events and metrics of a measurement. Each change is checked completely before any of it takes effect. */
export class RequestedTargets {
  readonly events: RequestedEvent[] = [];
  readonly metrics: RequestedMetric[] = [];

  constructor(
    private readonly catalog: Catalog,
    private readonly selection: BoxSelection,
  ) {}

  /** The groups that are being counted. */
  get groups(): EventGroup[] {
    return unique([...this.events, ...this.metrics].filter(({ active }) => active).map(({ group }) => group));
  }

  /** The events in the results: those that were requested, then the further ones that metrics need. */
  get lines(): RequestedEvent[] {
    const asked = this.events.filter(({ forMetric }) => !forMetric);
    const needed = this.events.filter(
      ({ forMetric, event }) => forMetric && !asked.some((other) => sameEvent(other.event, event)),
    );
    return [...asked, ...needed];
  }

  /** A target that was removed earlier continues from its totals. One that is already being counted is unchanged. */
  add(targets: Targets): void {
    const { groups, metrics } = this.parse(targets);
    const newEvents = groups
      .filter((events) => this.entriesFor(events).length === 0)
      .flatMap((events) => {
        const group = new EventGroup(events, this.selection);
        return events.map((event) => ({ event, group, forMetric: false, active: true }));
      });
    const newMetrics = metrics
      .filter((metric) => !this.metricEntry(metric))
      .map((metric) => ({ metric, group: new EventGroup(metric.events, this.selection), active: true }));

    for (const entry of groups.flatMap((events) => this.entriesFor(events))) entry.active = true;
    this.events.push(...newEvents);
    this.metrics.push(...newMetrics);
    for (const entry of metrics.map((metric) => this.metricEntry(metric))) if (entry) entry.active = true;
    for (const event of newMetrics.flatMap(({ metric }) => metric.events)) {
      if (this.events.some((entry) => entry.forMetric && sameEvent(entry.event, event))) continue;
      this.events.push({ event, group: new EventGroup([event], this.selection), forMetric: true, active: true });
    }
    this.updateMetricEvents();
  }

  remove(targets: Targets): void {
    const { groups, metrics } = this.parse(targets);
    const absent = (name: string): InputError =>
      new InputError(`${quote(name)} is not being counted, so it cannot be removed`);
    const eventEntries = groups.flat().flatMap((event) => {
      const found = this.events.filter((entry) => entry.active && !entry.forMetric && sameEvent(entry.event, event));
      if (found.length === 0) throw absent(event.text);
      return found;
    });
    const leftBehind = this.events.find(
      (entry) =>
        entry.active && !eventEntries.includes(entry) && eventEntries.some(({ group }) => group === entry.group),
    );
    if (leftBehind) throw new InputError(`a group is removed whole; name ${quote(leftBehind.event.text)} too`);
    const metricEntries = metrics.map((metric) => {
      const entry = this.metricEntry(metric);
      if (!entry?.active) throw absent(metric.name);
      return entry;
    });
    for (const entry of [...eventEntries, ...metricEntries]) entry.active = false;
    this.updateMetricEvents();
  }

  private parse(targets: Targets): { groups: EventSpec[][]; metrics: Metric[] } {
    const groups = parseGroups(this.catalog, targets.events);
    const metrics = listOf('metrics', targets.metrics).flatMap((text) =>
      parseMetricList(this.catalog, text, this.selection),
    );
    return { groups, metrics: inTreeOrder(metrics) };
  }

  private entriesFor(group: readonly EventSpec[]): RequestedEvent[] {
    const matches = ({ events }: EventGroup): boolean =>
      events.length === group.length && events.every((event, index) => event.text === group[index]?.text);
    return this.events.filter((entry) => !entry.forMetric && matches(entry.group));
  }

  private metricEntry({ source }: Metric): RequestedMetric | undefined {
    return this.metrics.find(({ metric }) => metric.source === source);
  }

  private updateMetricEvents(): void {
    const needed = this.metrics.filter(({ active }) => active).flatMap(({ metric }) => metric.events);
    for (const entry of this.events)
      if (entry.forMetric) entry.active = needed.some((event) => sameEvent(event, entry.event));
  }
}

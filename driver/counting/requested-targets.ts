import type { Catalog } from '../../events/catalog';
import type { EventSpec } from '../../events/event-spec';
import { inTreeOrder, type Metric, parseMetricList } from '../../events/metrics';
import { parseEventList } from '../../events/event-list';
import { withWatched } from '../../events/watchers';
import { unique } from '../../base/collections';
import { InputError, quote } from '../../base/input/input-error';
import { type BoxSelection, listOf, type Names } from '../discovery/selection';
import { EventGroup, type RequestedEvent, type RequestedMetric, sameEvent } from './event-group';

/** Events and metrics, by name. */
export interface Targets {
  readonly events?: Names;
  readonly metrics?: Names;
}

/** What a measurement has been asked for. A change is checked whole before any of it takes effect. */
export class RequestedTargets {
  readonly events: RequestedEvent[] = [];
  readonly metrics: RequestedMetric[] = [];

  constructor(
    private readonly catalog: Catalog,
    private readonly selection: BoxSelection,
  ) {}

  /** The cohorts that are counting. */
  get groups(): EventGroup[] {
    return unique([...this.events, ...this.metrics].filter(({ active }) => active).map(({ group }) => group));
  }

  /** The lines of the results: what was asked for, then what the metrics need besides. */
  get lines(): RequestedEvent[] {
    const asked = this.events.filter(({ forMetric }) => !forMetric);
    const needed = this.events.filter(
      ({ forMetric, event }) => forMetric && !asked.some((other) => sameEvent(other.event, event)),
    );
    return [...asked, ...needed];
  }

  /** What was removed earlier carries on from its totals, and what is counting already is left as it is. */
  add(targets: Targets): void {
    const { groups, metrics } = this.parse(targets);
    const knownGroups = groups.map((group) => this.entriesFor(group));
    const groupCohorts = groups.map((group, index) =>
      knownGroups[index] ? undefined : new EventGroup(group, this.selection),
    );
    const newMetrics = metrics.filter((metric) => !this.metricEntry(metric));
    const metricEntries = newMetrics.map((metric) => ({
      metric,
      group: new EventGroup(metric.events, this.selection),
      active: true,
    }));

    for (const entry of knownGroups.flat()) if (entry) entry.active = true;
    for (const group of groupCohorts) {
      if (group) this.events.push(...group.events.map((event) => ({ event, group, forMetric: false, active: true })));
    }
    this.metrics.push(...metricEntries);
    for (const entry of metrics.map((metric) => this.metricEntry(metric))) if (entry) entry.active = true;
    for (const event of newMetrics.flatMap((metric) => metric.events)) {
      if (this.events.some((entry) => entry.forMetric && sameEvent(entry.event, event))) continue;
      this.events.push({ event, group: new EventGroup([event], this.selection), forMetric: true, active: true });
    }
    this.followMetrics();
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
    this.followMetrics();
  }

  private parse(targets: Targets): { groups: EventSpec[][]; metrics: Metric[] } {
    const written = listOf('events', targets.events).flatMap((text) => parseEventList(this.catalog, text));
    const all = written.flat();
    const groups = written.map((group) => group.map((event) => withWatched(this.catalog, event, all)));
    const metrics = inTreeOrder(
      listOf('metrics', targets.metrics).flatMap((text) => parseMetricList(this.catalog, text)),
    );
    return { groups, metrics };
  }

  private entriesFor(group: readonly EventSpec[]): RequestedEvent[] | undefined {
    const matches = ({ events }: EventGroup): boolean =>
      events.length === group.length && events.every((event, index) => event.text === group[index]?.text);
    const entries = this.events.filter((entry) => !entry.forMetric && matches(entry.group));
    return entries.length > 0 ? entries : undefined;
  }

  private metricEntry({ source }: Metric): RequestedMetric | undefined {
    return this.metrics.find(({ metric }) => metric.source === source);
  }

  private followMetrics(): void {
    const needed = this.metrics.filter(({ active }) => active).flatMap(({ metric }) => metric.events);
    for (const entry of this.events)
      if (entry.forMetric) entry.active = needed.some((event) => sameEvent(event, entry.event));
  }
}

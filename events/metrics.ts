import { cached, unique } from '../pmu/base/collections';
import { at, InputError, quote, unknownName } from '../pmu/base/input-error';
import { refuseLongText } from '../pmu/base/limits';
import type { Catalog } from './catalog';
import type { MetricEntry } from './catalog-file';
import type { EventSpec } from './event-spec';
import { type Formula, parseFormula, termsOf } from './formula';
import { splitList } from './syntax/event-list';
import { parseEvent } from './syntax/parse-event';
import { RAW_CODE } from './syntax/pmu-event';

/** Linux's name for the length of the measurement, in seconds. */
export const DURATION = 'duration_time';

export type MetricTerm = EventSpec | typeof DURATION;

export interface Metric {
  readonly name: string;
  /** Its name and its formula as written, which tell it from every other. */
  readonly source: string;
  readonly unit: string;
  readonly scale: number;
  readonly parent: string | undefined;
  /** With the metrics that it names written out, down to events. */
  readonly formula: Formula<MetricTerm>;
  readonly events: readonly EventSpec[];
}

const sameName = (a: string) => (b: string) => a.toLowerCase() === b.toLowerCase();

const namesOf = (entry: MetricEntry): string[] => [entry.name, ...(entry.aliases ?? [])];

const findEntry = (catalog: Catalog, name: string): MetricEntry | undefined =>
  catalog.metrics.find((entry) => namesOf(entry).some(sameName(name)));

const compiled = new WeakMap<MetricEntry, WeakMap<Catalog, Metric>>();

/** A bare word in a formula may be a mistyped metric as well as an event, or the start of a hyphenated name. */
function refuseUnknownWord(catalog: Catalog, word: string, formula: string): void {
  if (!/^\w+$/.test(word) || RAW_CODE.test(word) || catalog.event(word) || catalog.family(word)) return;
  const events = catalog.names();
  const cut = events.find((name) => name.startsWith(`${word.toLowerCase()}-`) && formula.toLowerCase().includes(name));
  if (cut) throw new InputError(`in a formula a hyphen subtracts; write ${quote(cut.replaceAll('-', '\\-'))}`);
  throw unknownName(
    'event or metric',
    word,
    [...events, ...catalog.metrics.flatMap(namesOf), DURATION],
    "'pmulab list events' shows the events",
  );
}

function compile(catalog: Catalog, entry: Omit<MetricEntry, 'description'>): Metric {
  const formula = parseFormula(entry.formula, (reference): Formula<MetricTerm> => {
    if (reference.toLowerCase() === DURATION) return { kind: 'term', term: DURATION };
    const other = findEntry(catalog, reference);
    if (other) return catalogMetric(catalog, other).formula;
    refuseUnknownWord(catalog, reference, entry.formula);
    return { kind: 'term', term: parseEvent(catalog, reference) };
  });
  const events = unique(termsOf(formula)).filter((term) => term !== DURATION);
  return {
    name: entry.name,
    source: `${entry.name}=${entry.formula.trim()}`,
    unit: entry.unit,
    scale: entry.scale ?? 1,
    parent: entry.parent,
    formula,
    events,
  };
}

export function catalogMetric(catalog: Catalog, entry: MetricEntry): Metric {
  const byCatalog = cached(compiled, entry, () => new WeakMap<Catalog, Metric>());
  return cached(byCatalog, catalog, () => compile(catalog, entry));
}

function userMetric(catalog: Catalog, text: string): Metric {
  const [, name = text, formula = text] = /^([\w.]+)\s*=(.*)$/s.exec(text) ?? [];
  return at(`metric ${quote(text)}`, () => {
    const metric = compile(catalog, { name, formula, unit: '' });
    if (metric.events.length === 0) throw new InputError('the formula names no event');
    return metric;
  });
}

function resolveItem(catalog: Catalog, item: string): Metric[] {
  const named = findEntry(catalog, item);
  const entries = named ? [named] : catalog.metrics.filter((entry) => entry.groups?.some(sameName(item)));
  if (entries.length > 0) return entries.map((entry) => catalogMetric(catalog, entry));
  if (!/^[\w.-]+$/.test(item)) return [userMetric(catalog, item)];
  if (catalog.event(item)) throw new InputError(`${quote(item)} is an event, not a metric; ask for it with -e`);
  const names = unique(catalog.metrics.flatMap((entry) => [...namesOf(entry), ...(entry.groups ?? [])]));
  throw unknownName('metric', item, names, "'pmulab list metrics' shows them all");
}

/** A comma-separated list of metrics, groups of metrics and `name=formula` items. */
export function parseMetricList(catalog: Catalog, text: string): Metric[] {
  refuseLongText('metric list', text);
  const items = splitList(text, '@');
  if (items.length === 0) throw new InputError('a metric list is empty');
  return items.flatMap((item) => resolveItem(catalog, item));
}

/** Each metric once, in the order given, but with every child of a top-down tree under its parent. */
export function inTreeOrder(metrics: readonly Metric[]): Metric[] {
  const distinct = [...new Map(metrics.map((metric) => [metric.source, metric])).values()];
  const withChildren = (metric: Metric): Metric[] => [
    metric,
    ...distinct.filter((other) => other.parent === metric.name).flatMap(withChildren),
  ];
  return unique(distinct.filter(({ parent }) => !distinct.some(({ name }) => name === parent)).flatMap(withChildren));
}

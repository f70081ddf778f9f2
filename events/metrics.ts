import { cached, present, unique } from '../base/collections';
import { at, InputError, quote, unknownName } from '../base/input/input-error';
import { refuseDeepNesting, refuseLongText } from '../base/input/limits';
import type { Catalog } from './catalog';
import type { MetricDef } from './catalog-file';
import type { EventSpec } from './event-spec';
import { type Formula, mapTerms, termsOf } from './formula';
import { splitList } from './syntax/split-list';
import { boxName, localName } from './resolve/box-names';
import { parseEvent } from './parse-event';
import { parseFormula, type FormulaTerm } from './syntax/parse-formula';
import { RAW_CODE } from './syntax/event-syntax';
import { withWatched } from './watchers';

/** Linux's name for the length of the measurement, in seconds. */
export const DURATION = 'duration_time';

/** An event's count, the number of boxes that count it, or the time. */
export type MetricTerm = { readonly event: EventSpec; readonly sources: boolean } | typeof DURATION;

export interface Metric {
  readonly name: string;
  /** The name and the formula as written. Two metrics with the same source are the same metric. */
  readonly source: string;
  readonly unit: string;
  readonly scale: number;
  readonly parent: string | undefined;
  /** The formula, with each metric in it replaced by that metric's own formula. */
  readonly formula: Formula<MetricTerm>;
  readonly events: readonly EventSpec[];
}

const sameName = (a: string) => (b: string) => a.toLowerCase() === b.toLowerCase();

const namesOf = (entry: MetricDef): string[] => [entry.name, ...(entry.aliases ?? [])];

/** For each catalog, its metrics by name in lower case. If two have the same name, the earlier one wins. */
const indexes = new WeakMap<Catalog, Map<string, MetricDef>>();
const compiled = new WeakMap<MetricDef, WeakMap<Catalog, Metric>>();

function findEntry(catalog: Catalog, name: string): MetricDef | undefined {
  const keysOf = (entry: MetricDef): [string, MetricDef][] => namesOf(entry).map((each) => [each.toLowerCase(), entry]);
  return cached(indexes, catalog, () => new Map(catalog.metrics.toReversed().flatMap(keysOf))).get(name.toLowerCase());
}

/** An unknown word in a formula may be a mistyped event, a mistyped metric, or the start of a hyphenated name. */
function refuseUnknownWord(catalog: Catalog, word: string, formula: string): void {
  if (!/^\w+$/.test(word) || RAW_CODE.test(word) || catalog.event(word) || catalog.family(word)) return;
  if (
    catalog.part.units.some((unit) => localName(catalog, unit.name, word)) ||
    catalog.contents.unusable?.has(word.toLowerCase())
  )
    return;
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

/** A box's formula names the box's own events without a prefix. This adds the prefix, such as `IMC.`. */
function inBox(catalog: Catalog, { box }: Pick<MetricDef, 'box'>, text: string): string {
  const name = /^\w+(\.\w+)*/.exec(text)?.[0] ?? '';
  return box !== undefined && localName(catalog, box, name) ? `${boxName(box)}.${text}` : text;
}

const MOST_TERMS = 65_536;

function compile(catalog: Catalog, entry: Omit<MetricDef, 'description'>, depth: number): Metric {
  refuseDeepNesting(depth);
  if (entry.broken !== undefined) throw new InputError(`it cannot be measured. ${entry.broken}`);
  const written = parseFormula(entry.formula);
  const isEvent = ({ text }: FormulaTerm): boolean => text.toLowerCase() !== DURATION && !findEntry(catalog, text);
  const texts = unique(
    termsOf(written)
      .filter(isEvent)
      .map(({ text }) => text),
  );
  const own = texts.map((text) => {
    refuseUnknownWord(catalog, text, entry.formula);
    return parseEvent(catalog, inBox(catalog, entry, text));
  });
  const byText = new Map(own.map((event, index) => [texts[index], withWatched(catalog, event, own)]));

  const formula = mapTerms(written, ({ text, sources }): Formula<MetricTerm> => {
    const event = byText.get(text);
    if (!event && sources) throw new InputError(`source_count takes an event, and ${quote(text)} is none`);
    if (!event)
      return text.toLowerCase() === DURATION
        ? { kind: 'term', term: DURATION }
        : catalogMetric(catalog, present(findEntry(catalog, text)), depth + 1).formula;
    const count: Formula<MetricTerm> = { kind: 'term', term: { event, sources } };
    const isMean = entry.mean && event.unit.name === entry.box;
    return isMean
      ? { kind: 'chain', first: count, rest: [['/', { kind: 'term', term: { event, sources: true } }]] }
      : count;
  });
  const terms = termsOf(formula);
  if (terms.length > MOST_TERMS)
    throw new InputError(`with its metrics written out, ${entry.name} has more than 65,536 terms`);
  const events = unique(terms.flatMap((term) => (term === DURATION ? [] : [term.event])));
  if (events.length === 0 && depth === 0) throw new InputError('the formula names no event');
  const { name, unit, scale = 1, parent } = entry;
  return { name, source: `${name}=${entry.formula.trim()}`, unit, scale, parent, formula, events };
}

function catalogMetric(catalog: Catalog, entry: MetricDef, depth = 0): Metric {
  const byCatalog = cached(compiled, entry, () => new WeakMap<Catalog, Metric>());
  return cached(byCatalog, catalog, () => compile(catalog, entry, depth));
}

function userMetric(catalog: Catalog, text: string): Metric {
  const [, name = text, formula = text] = /^([\w.]+)\s*=(.*)$/s.exec(text) ?? [];
  return at(`metric ${quote(text)}`, () => compile(catalog, { name, formula, unit: '' }, 0));
}

function resolveItem(catalog: Catalog, item: string): Metric[] {
  const named = findEntry(catalog, item);
  if (named?.isTerm) return [userMetric(catalog, item)];
  const entries = named
    ? [named]
    : catalog.metrics.filter(({ groups, broken }) => groups?.some(sameName(item)) && broken === undefined);
  if (entries.length > 0)
    return entries.map((entry) => at(`metric ${entry.name}`, () => catalogMetric(catalog, entry)));
  const inBoxes = catalog.metrics.filter(({ name }) => name.toLowerCase().endsWith(`.${item.toLowerCase()}`));
  if (inBoxes.length > 1)
    throw new InputError(`several boxes have ${quote(item)}; write ${inBoxes.map(({ name }) => name).join(' or ')}`);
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

/** Removes duplicates, and moves each child in a top-down tree under its parent. The order is otherwise kept. */
export function inTreeOrder(metrics: readonly Metric[]): Metric[] {
  const distinct = [...new Map(metrics.map((metric) => [metric.source, metric])).values()];
  const withChildren = (metric: Metric): Metric[] => [
    metric,
    ...distinct.filter((other) => other.parent === metric.name).flatMap(withChildren),
  ];
  return unique(distinct.filter(({ parent }) => !distinct.some(({ name }) => name === parent)).flatMap(withChildren));
}

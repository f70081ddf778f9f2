// The catalogs of Zen 2, 3 and 4. `scripts/catalogs/amd.js` writes their facts, and this file adds the descriptions,
// perf's generic names, and the metrics that every part has.
import { lazy, present, range } from '../../base/collections';
import { asAmd } from '../../pmu/amd/design';
import type { Part } from '../../pmu/part';
import type { CatalogContents } from '../catalog';
import type { CatalogFile, EventDef, MetricDef, SynonymTable } from '../catalog-file';
import { type CacheMapping, perfCacheEvents } from '../perf-cache';
import descriptions from './catalog/earlier-descriptions.json';
import cacheEvents from './catalog/perf-cache.json';
import { zen5Contents } from './zen5';

interface GeneratedCatalog {
  readonly files: readonly CatalogFile[];
  readonly shorthands: readonly CatalogFile[];
  readonly metrics: readonly Omit<MetricDef, 'description'>[];
  readonly synonyms: SynonymTable;
}

const zen5Events = lazy(
  () => new Map(zen5Contents.files.flatMap(({ events }) => events).map((each) => [each.name, each])),
);
const zen5Metric = (name: string): MetricDef | undefined =>
  zen5Contents.metrics.find((each) => each.name === name || each.aliases?.includes(name));

/** In a key, `#` stands for the number of a channel, a link or the like. */
const own: Readonly<Partial<Record<string, string>>> = descriptions;
const descriptionOf = (name: string): string =>
  present(own[name] ?? own[name.replace(/\d+/g, '#')] ?? (zen5Events().get(name) ?? zen5Metric(name))?.description);

/** A mask gets Zen 5's description only if both its name and its bits are the same there. */
function described(event: EventDef): EventDef {
  const later = zen5Events().get(event.name)?.masks;
  const masks = event.masks?.map((mask) => ({
    ...mask,
    description: later?.find(({ name, umask }) => name === mask.name && Number(umask) === Number(mask.umask))
      ?.description,
  }));
  // Linux gives the prefetch events of Zen 2 and 3 no masks, while libpfm4 divides them as on Zen 5.
  const halves = event.name.startsWith('l2_pf_') ? later?.filter(({ umask }) => Number(umask) !== 0xff) : undefined;
  return { ...event, masks: masks ?? halves, description: descriptionOf(event.name) };
}

const withDescriptions = ({ unit, events }: CatalogFile): CatalogFile => ({ unit, events: events.map(described) });

/** Zen 5's names for a metric work here too. */
function withNames(metric: Omit<MetricDef, 'description'>): MetricDef {
  const later = zen5Metric(metric.name);
  const aliases = later && [later.name, ...(later.aliases ?? [])].filter((name) => name !== metric.name);
  return { ...metric, aliases, description: descriptionOf(metric.name) };
}

/** Without UMC counters, the fabric counts each channel's reads and writes together. */
function bandwidthMetrics(part: Part): MetricDef[] {
  const { hasGlobals, fabric } = asAmd(part).design;
  const metrics = zen5Contents.metrics.filter(({ groups }) => groups?.includes('memory_bandwidth'));
  if (hasGlobals) return metrics;
  const channels = range(fabric.channels).map((channel) => `dram_channel_data_controller_${channel}`);
  const formula = `(${channels.join(' + ')}) * 64 / 1e6 / duration_time`;
  const broken = 'This part counts reads and writes together; use memory_bandwidth_total';
  return metrics.map((each) => (each.name.endsWith('total') ? { ...each, formula } : { ...each, groups: [], broken }));
}

/** Linux programs the codes 0x40, 0x80 and 0x81 for these three, which only Zen 2 and 3 list. */
const EARLY_CACHE_EVENTS: readonly CacheMapping[] = [
  { name: 'L1-dcache-loads', config: '0x40' },
  { name: 'L1-icache-loads', config: '0x80' },
  { name: 'L1-icache-load-misses', config: '0x81' },
];

export function earlierContents(part: Part): CatalogContents {
  const { files, shorthands, metrics, synonyms } = require(`./catalog/${part.name}.json`) as GeneratedCatalog;
  const early = asAmd(part).design.hasGlobals ? [] : EARLY_CACHE_EVENTS;
  const cache = perfCacheEvents([
    ...early,
    ...cacheEvents.filter(({ name }) => !early.some((each) => each.name === name)),
  ]);
  const common = ['merge', 'cache-references'].map((name) => present(zen5Events().get(name)));
  return {
    files: [
      ...files.map(withDescriptions),
      { unit: part.core.name, events: common },
      ...zen5Contents.files.filter(({ unit }) => unit === 'msr'),
    ],
    metrics: [
      ...['ipc', 'gflops'].map((name) => present(zen5Metric(name))),
      ...bandwidthMetrics(part),
      ...metrics.map(withNames),
    ],
    shorthands: [...shorthands.map(withDescriptions), ...(cache.shorthands ?? [])],
    unusable: cache.unusable,
    synonyms: () => synonyms,
  };
}

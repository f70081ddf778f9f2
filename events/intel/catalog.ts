import { asIntel } from '../../pmu/intel/design';
import type { Part } from '../../pmu/part';
import { Catalog, type CatalogContents } from '../catalog';
import clientEvents from './catalog/client-uncore.json';
import freeRunning from './catalog/free-running.json';
import metrics from './catalog/metrics.json';
import { coreEvents } from './core-events';
import { OffcoreComposer, offcoreTable } from './offcore';
import { serverEvents } from './server-events';
import { serverMetrics } from './server-metrics';
import { serverValues } from './server-values';

const uncores: Record<'client' | 'server', () => CatalogContents> = {
  client: () => ({ files: clientEvents, metrics: metrics.client }),
  server: () => ({ files: serverEvents(), metrics: [...metrics.server, ...serverMetrics()], values: serverValues() }),
};

export function intelCatalog(given: Part): Catalog {
  const part = asIntel(given);
  const { uncore, slotsPerCycle, msr } = part;
  const clocks = { ...freeRunning, events: freeRunning.events.slice(0, msr.fixed?.length) };
  const beyond = uncore && uncores[uncore.kind]();
  const offcore = offcoreTable(part);
  return new Catalog(part, {
    files: [coreEvents(part), ...(beyond?.files ?? []), clocks],
    metrics: [...metrics.every, ...(slotsPerCycle ? metrics.topDown : []), ...(beyond?.metrics ?? [])],
    composer: offcore && new OffcoreComposer(part, offcore),
    values: beyond?.values,
  });
}

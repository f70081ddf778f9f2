import { asIntel } from '../../pmu/intel/design';
import type { Part } from '../../pmu/part';
import { Catalog } from '../catalog';
import type { CatalogFile, MetricEntry } from '../catalog-file';
import clientEvents from './catalog/client-uncore.json';
import freeRunning from './catalog/free-running.json';
import metrics from './catalog/metrics.json';
import { coreEvents } from './core-events';
import { OffcoreComposer, offcoreTable } from './offcore';
import { serverEvents } from './server-events';

const uncoreEvents: Record<'client' | 'server', () => readonly CatalogFile[]> = {
  client: () => clientEvents,
  server: serverEvents,
};

export function intelCatalog(given: Part): Catalog {
  const part = asIntel(given);
  const { uncore, slotsPerCycle, msr } = part;
  const clocks = { ...freeRunning, events: freeRunning.events.slice(0, msr.fixed?.length) };
  const files = [coreEvents(part), ...(uncore ? uncoreEvents[uncore.kind]() : []), clocks];
  const own: MetricEntry[] = [
    ...metrics.every,
    ...(slotsPerCycle ? metrics.topDown : []),
    ...(uncore ? metrics[uncore.kind] : []),
  ];
  const offcore = offcoreTable(part);
  return new Catalog(part, files, own, offcore && new OffcoreComposer(part, offcore));
}

import type { CatalogContents } from '../catalog';
import type { MetricDef } from '../catalog-file';
import { serverEvents } from './server-events';
import { serverMetrics } from './server-metrics';
import { serverModifiers, serverValues } from './server-values';

export const serverContents = (linuxMetrics: readonly MetricDef[]): CatalogContents => ({
  files: serverEvents(),
  metrics: [...linuxMetrics, ...serverMetrics()],
  values: serverValues(),
  modifiers: serverModifiers,
});

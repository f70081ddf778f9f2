import type { CatalogContents } from '../catalog';
import { perfCacheEvents } from '../perf-cache';
import dispatch from './catalog/dispatch.json';
import fabric from './catalog/fabric.json';
import fetch from './catalog/fetch.json';
import floatingPoint from './catalog/floating-point.json';
import freeRunning from './catalog/free-running.json';
import l2 from './catalog/l2.json';
import l3 from './catalog/l3.json';
import synonyms from './catalog/libpfm-names.json';
import loadStore from './catalog/load-store.json';
import metrics from './catalog/metrics.json';
import cacheEvents from './catalog/perf-cache.json';
import retire from './catalog/retire.json';
import umc from './catalog/umc.json';

export const zen5Contents: CatalogContents = {
  files: [floatingPoint, loadStore, fetch, dispatch, retire, l2, l3, fabric, umc, freeRunning],
  metrics,
  synonyms: () => synonyms,
  ...perfCacheEvents(cacheEvents),
};

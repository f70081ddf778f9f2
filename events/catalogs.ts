import { cached } from '../pmu/base/collections';
import type { Part, Vendor } from '../pmu/part';
import { zen5Catalog } from './amd/zen5';
import type { Catalog } from './catalog';
import { intelCatalog } from './intel/catalog';

const loaders: Record<Vendor, (part: Part) => Catalog> = { amd: zen5Catalog, intel: intelCatalog };
const loaded = new Map<Part, Catalog>();

export const catalogOf = (part: Part): Catalog => cached(loaded, part, () => loaders[part.vendor](part));

import { cached } from '../base/collections';
import type { Part, Vendor } from '../pmu/part';
import type { Catalog } from './catalog';

// Here and in the vendors' folders, `require` loads only the files of the part in use, to keep start-up short.
const loaders: Record<Vendor, (part: Part) => Catalog> = {
  amd: (part) => (require('./amd/catalog') as typeof import('./amd/catalog')).amdCatalog(part),
  intel: (part) => (require('./intel/catalog') as typeof import('./intel/catalog')).intelCatalog(part),
};
const loaded = new Map<Part, Catalog>();

export const catalogOf = (part: Part): Catalog => cached(loaded, part, () => loaders[part.vendor](part));

import { zen5 } from '../../pmu/amd/parts';
import type { Part } from '../../pmu/part';
import { Catalog } from '../catalog';
import { zen5Contents } from './zen5';

export const amdCatalog = (part: Part): Catalog =>
  new Catalog(
    part,
    part === zen5 ? zen5Contents : (require('./earlier') as typeof import('./earlier')).contentsOf(part),
  );

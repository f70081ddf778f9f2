import { present } from '../../pmu/base/collections';
import type { IntelPart } from '../../pmu/intel/design';
import type { CatalogFile, EventEntry, MaskEntry } from '../catalog-file';
import bonnell from './catalog/bonnell.json';
import generic from './catalog/generic.json';
import knc from './catalog/knc.json';
import nehalem from './catalog/nehalem.json';
import sandybridge from './catalog/sandybridge.json';
import silvermont from './catalog/silvermont.json';

/** A mask that some parts of a lineage have. Without `parts`, all of them have it. */
interface LineageMask extends MaskEntry {
  readonly parts?: readonly string[];
  readonly cmask?: number;
  readonly inv?: number;
  readonly edge?: number;
  readonly any?: number;
}

/** The events of related parts, with what they share stored once. */
interface LineageFile {
  readonly parts: readonly string[];
  readonly events: readonly (Omit<EventEntry, 'masks'> & { readonly masks: readonly LineageMask[] })[];
}

const lineages: readonly LineageFile[] = [sandybridge, nehalem, silvermont, bonnell, knc];

function asMask(mask: LineageMask): MaskEntry {
  const { cmask = 0, inv = 0, edge = 0, any = 0 } = mask;
  return {
    ...mask,
    terms: Object.fromEntries(Object.entries({ cmask, inv, edge, any }).filter(([, value]) => value !== 0)),
  };
}

function forPart({ events }: LineageFile, name: string): EventEntry[] {
  return events
    .map((event) => ({ ...event, masks: event.masks.filter(({ parts }) => parts?.includes(name) ?? true).map(asMask) }))
    .filter(({ masks }) => masks.length > 0);
}

/** perf's generic names, as Linux maps them on this part. */
function genericEvents(name: string): EventEntry[] {
  return (generic as readonly (EventEntry & { parts?: string[]; except?: string[] })[]).filter(
    ({ parts, except }) => (parts?.includes(name) ?? true) && !except?.includes(name),
  );
}

export function coreEvents({ events: name }: IntelPart): CatalogFile {
  const lineage = present(lineages.find(({ parts }) => parts.includes(name)));
  return { unit: 'cpu', events: [...forPart(lineage, name), ...genericEvents(name)] };
}

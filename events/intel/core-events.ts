import type { IntelPart } from '../../pmu/intel/design';
import type { CatalogFile, EventDef, MaskDef } from '../catalog-file';
import generic from './catalog/generic.json';

/** A mask in a file of related parts. If it has no `parts`, all parts of the file have it. */
interface SharedMask extends MaskDef {
  readonly parts?: readonly string[];
  readonly cmask?: number;
  readonly inv?: number;
  readonly edge?: number;
  readonly any?: number;
}

/** The events of related parts, with what they share stored once. */
interface SharedFile {
  readonly parts: readonly string[];
  readonly events: readonly (Omit<EventDef, 'masks'> & { readonly masks: readonly SharedMask[] })[];
}

const SHARED_FILES = ['sandybridge', 'silvermont', 'nehalem', 'bonnell', 'knc'];

const sharedFile = (file: string): SharedFile => require(`./catalog/${file}.json`) as SharedFile;

function asMask(mask: SharedMask): MaskDef {
  const terms = (['cmask', 'inv', 'edge', 'any'] as const).filter((term) => mask[term]);
  return terms.length === 0 ? mask : { ...mask, terms: Object.fromEntries(terms.map((term) => [term, mask[term]])) };
}

function forPart({ events }: SharedFile, name: string): EventDef[] {
  return events
    .map((event) => ({ ...event, masks: event.masks.filter(({ parts }) => parts?.includes(name) ?? true).map(asMask) }))
    .filter(({ masks }) => masks.length > 0);
}

/** perf's generic names, as Linux maps them on this part. A bit of CPUID says that an architectural one is missing. */
function genericEvents(name: string, missing = 0): EventDef[] {
  return (generic as readonly (EventDef & { parts?: string[]; except?: string[]; cpuidBit?: number })[]).filter(
    ({ parts, except, cpuidBit }) =>
      (parts?.includes(name) ?? true) &&
      !except?.includes(name) &&
      (cpuidBit === undefined || !((missing >> cpuidBit) & 1)),
  );
}

export function coreEvents({ events: name, design }: IntelPart): CatalogFile {
  const file = SHARED_FILES.find((each) => sharedFile(each).parts.includes(name));
  return {
    unit: 'cpu',
    events: [...(file ? forPart(sharedFile(file), name) : []), ...genericEvents(name, design.missingEvents)],
  };
}

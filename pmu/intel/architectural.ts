import type { CpuidResult } from '../bus/bus';
import { type Identity, readCpuidField as fieldOf } from '../cpuid';
import { perfmonLeaf } from './cpuid';
import type { IntelPart } from './design';
import { part } from './parts';

export const ARCHITECTURAL = 'architectural';

export const ONLY_ARCHITECTURAL =
  'pmulab does not know this processor, so it offers only the architectural core events, such as cycles and instructions';

/** Only the first eight counters have architectural addresses in one run. */
const MOST_COUNTERS = 8;

/**
 * What CPUID leaf 0xA promises of a processor that no part describes: the counters, their global registers and a few
 * events. Version 1 has no global control, and gives nothing.
 */
export function architecturalPart({ family, model }: Identity, { eax, ebx }: CpuidResult): IntelPart | undefined {
  const read = (key: keyof typeof perfmonLeaf.eax): number => fieldOf(perfmonLeaf.eax[key], eax);
  const [version, width] = [read('version'), read('width')];
  if (version < 2 || read('counters') === 0 || (width !== 40 && width !== 48)) return undefined;
  return part(ARCHITECTURAL, 'an unknown Intel processor', [model], {
    family,
    chip: {
      features: { ecx1: 0, edx1: 0, ebx7: 0, ecx7: 0, extendedEcx: 0, extendedEdx: 0 },
      physicalBits: 0,
      caches: [],
      watts: { core: 0, socket: 0 },
    },
    design: {
      version: version === 2 || version === 3 ? version : 4,
      threads: 1,
      counters: Math.min(read('counters'), MOST_COUNTERS),
      width,
      fullWidthWrites: true,
      missingEvents: ebx | (read('events') < 32 ? -1 << read('events') : 0),
      pebsEnable: 0n,
    },
  });
}

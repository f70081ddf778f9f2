import { zen5 } from './amd/zen5';
import type { Identity } from './cpuid';
import { intelParts } from './intel/parts';
import type { Part } from './part';

export const parts: readonly Part[] = [zen5, ...intelParts];

export function identifyPart({ vendorId, family, model, stepping }: Identity): Part | undefined {
  return parts.find(
    (part) =>
      part.vendorId === vendorId &&
      part.family === family &&
      stepping <= (part.lastStepping ?? stepping) &&
      part.models.some(([first, last]) => model >= first && model <= last),
  );
}

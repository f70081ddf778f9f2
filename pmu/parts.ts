import { zen5 } from './amd/zen5';
import type { Identity } from './cpuid';
import type { Part } from './part';

export const parts: readonly Part[] = [zen5];

export function identifyPart({ vendorId, family, model }: Identity): Part | undefined {
  return parts.find(
    (part) =>
      part.vendorId === vendorId &&
      part.family === family &&
      part.models.some(([first, last]) => model >= first && model <= last),
  );
}

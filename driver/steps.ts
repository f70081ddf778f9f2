import type { Site } from '../pmu/site';
import type { Cpu } from '../pmu/topology';

/** One copy of a register. In PCI space, a `wide` one is two dwords, with the low one first. */
export type Place =
  | { readonly space?: undefined; readonly cpu: number; readonly address: number }
  | { readonly space: 'pci'; readonly pciFunction: string; readonly address: number; readonly wide: boolean }
  | { readonly space: 'mmio'; readonly address: bigint };

export const placeOf = (cpu: Cpu, { address }: Site): Place => ({ cpu: cpu.id, address });

export type PlaceKey = number | string | bigint;

export function placeKey(place: Place): PlaceKey {
  if (place.space === 'pci') return `${place.pciFunction}/${place.address}`;
  return place.space === 'mmio' ? place.address : place.cpu * 2 ** 32 + place.address;
}

/** A register's value, or the value of the bits under `mask` in a register that we share with others. */
export interface Setting {
  readonly place: Place;
  readonly value: bigint;
  readonly mask?: bigint;
  /** For a write that leaves nothing to put back, such as a bit that acts when written and reads as 0. */
  readonly unsaved?: boolean;
  /** For a default, which is written only if no bit under the mask is set. */
  readonly ifClear?: boolean;
}

/** Clears those of `bits` that a status register shows. Status cannot be put back, so none is saved. */
export interface Acknowledgement {
  readonly status: Place;
  readonly clear: Place;
  readonly bits: bigint;
}

export type Step = Setting | Acknowledgement;

import type { Site } from '../pmu/site';
import type { Cpu } from '../pmu/topology';

/** One copy of a register. In PCI space, a `wide` one is two dwords, with the low one first. */
export type Place = (
  | {
      readonly space?: undefined;
      readonly cpu: number;
      readonly address: number;
      /** The CPUs that share the register, through which it is reached if `cpu` goes offline. */
      readonly fallbacks?: readonly Cpu[];
    }
  | { readonly space: 'pci'; readonly pciFunction: string; readonly address: number; readonly wide: boolean }
  | { readonly space: 'mmio'; readonly address: bigint }
) & {
  /** The bits that read back as they were written, if not all. */
  readonly stored?: bigint;
  /** Whether a write keeps 32 bits and extends their sign. */
  readonly extendsSign?: boolean;
};

export const placeOf = (cpu: Cpu, { address, layout }: Site, fallbacks?: readonly Cpu[]): Place => ({
  cpu: cpu.id,
  address,
  fallbacks,
  stored: layout.storedMask,
});

export type PlaceKey = number | string | bigint;

export function placeKey(place: Place): PlaceKey {
  if (place.space === 'pci') return `${place.pciFunction}/${place.address}`;
  return place.space === 'mmio' ? place.address : place.cpu * 2 ** 32 + place.address;
}

export const ALL_BITS = -1n;

/** A register, or the bits under `mask` in a register that we share with others. */
export interface Bits {
  readonly place: Place;
  readonly mask?: bigint;
}

export interface Setting extends Bits {
  readonly value: bigint;
  /** For a write that leaves nothing to put back. */
  readonly unsaved?: boolean;
  /** For a default, which is written only if no bit under the mask is set. */
  readonly ifClear?: boolean;
  /** For clearing a leftover, which is done only if it can be seen. */
  readonly ifSet?: boolean;
  /** For bits that need not read back: the hardware may change them at once, or keep them to itself. */
  readonly unsure?: boolean;
}

/** Clears those of `bits` that a status register shows. Status cannot be put back, so none is saved. */
export interface Acknowledgement {
  readonly status: Place;
  readonly clear: Place;
  readonly bits: bigint;
  /** For bits that our counting does not set, and that are not ours to clear at the end. */
  readonly unsaved?: boolean;
}

export type Step = Setting | Acknowledgement;

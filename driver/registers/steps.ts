import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';

/** Where one copy of a register is. In PCI space, a `wide` one is two dwords, with the low one first. */
export type Address =
  | { readonly space?: undefined; readonly cpu: number; readonly address: number }
  | { readonly space: 'pci'; readonly pciFunction: string; readonly address: number; readonly wide: boolean }
  | { readonly space: 'mmio'; readonly address: bigint };

/** A register, with what it takes to write it safely. */
export type RegisterRef = Address & {
  /** The same for two places that are one register. */
  readonly key: string;
  /** The bits that read back as they were written. */
  readonly stored: bigint;
  /** The CPUs that share an MSR, through which it is reached if its own goes offline. */
  readonly fallbacks?: readonly Cpu[];
  /** Whether a write keeps 32 bits and extends their sign. */
  readonly extendsSign?: boolean;
};

export const msrRef = (cpu: Cpu, { address, layout }: RegisterDef, fallbacks?: readonly Cpu[]): RegisterRef => ({
  key: `${cpu.id}/${address}`,
  cpu: cpu.id,
  address,
  fallbacks,
  stored: layout.storedMask,
});

export const pciRef = (pciFunction: string, { address, layout }: RegisterDef): RegisterRef => ({
  key: `${pciFunction}/${address}`,
  space: 'pci',
  pciFunction,
  address,
  wide: layout.width === 64,
  stored: layout.storedMask,
});

export const mmioRef = (address: bigint): RegisterRef => ({ key: String(address), space: 'mmio', address, stored: 0n });

export const ALL_BITS = -1n;

/** A register, or the bits under `mask` in a register that we share with others. */
export interface RegisterBits {
  readonly ref: RegisterRef;
  readonly mask?: bigint;
}

export interface RegisterWrite extends RegisterBits {
  readonly value: bigint;
  /** For a write that leaves nothing to put back. */
  readonly unsaved?: boolean;
  /** For a default, which is written only if no bit under the mask is set. */
  readonly ifClear?: boolean;
  /** For a whole register, which need not be written if it was found to hold the value. */
  readonly ifDifferent?: boolean;
  /** For a control that starts its counter, which another owner may take at once. */
  readonly enables?: boolean;
  /** For clearing a leftover, which is done only if it can be seen. */
  readonly ifSet?: boolean;
  /** For bits that need not read back: the hardware may change them at once, or keep them to itself. */
  readonly mayNotReadBack?: boolean;
}

/** Clears those of `bits` that a status register shows. Status cannot be put back, so none is saved. */
export interface Acknowledgement {
  readonly status: RegisterRef;
  readonly clear: RegisterRef;
  readonly bits: bigint;
  /** For bits that our counting does not set, and that are not ours to clear at the end. */
  readonly unsaved?: boolean;
}

export type RegisterStep = RegisterWrite | Acknowledgement;

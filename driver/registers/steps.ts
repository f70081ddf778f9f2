import { mmioTarget, type Target } from '../../pmu/bus/target';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';

/** One copy of a register, with what the driver must know to write it safely. */
export type RegisterRef = Target & {
  /** Equal for two references to the same register. */
  readonly key: string;
  /** The bits that read back as they were written. */
  readonly stored: bigint;
  /** The CPUs that share this MSR. If `cpu` goes offline, the MSR is reached through one of the others. */
  readonly fallbacks?: readonly Cpu[];
  /** A write keeps only the low 32 bits, and sign-extends them. */
  readonly extendsSign?: boolean;
};

export const msrRef = (cpu: Cpu, { address, layout }: RegisterDef, fallbacks?: readonly Cpu[]): RegisterRef => ({
  key: `${cpu.id}/${address}`,
  space: 'msr',
  cpu: cpu.id,
  address,
  fallbacks,
  stored: layout.storedMask,
});

export const pciRef = (pciFunction: string, { address, layout }: RegisterDef): RegisterRef => ({
  key: `${pciFunction}/${address}`,
  space: 'pci',
  pciFunction,
  offset: address,
  size: layout.width === 64 ? 8 : 4,
  stored: layout.storedMask,
});

export const mmioRef = (base: bigint, def: RegisterDef): RegisterRef => ({
  key: String(base + BigInt(def.address)),
  ...mmioTarget(base, def),
  stored: def.layout.storedMask,
});

export const ALL_BITS = -1n;

/** A whole register, or the bits under `mask` in a register that is shared with other owners. */
export interface MaskedRegister {
  readonly ref: RegisterRef;
  readonly mask?: bigint;
}

export interface RegisterWrite extends MaskedRegister {
  readonly value: bigint;
  /** Leave this write out of the undo log. */
  readonly unsaved?: boolean;
  /** Write only if no bit under the mask is set, so that another owner's choice wins over our default. */
  readonly ifClear?: boolean;
  /** Skip the write of a whole register that already holds the value. */
  readonly ifDifferent?: boolean;
  /** The write starts a counter. If another value is read back, another owner may have just taken the counter. */
  readonly enables?: boolean;
  /** The bits are one counter's control in a shared register. If its read shows that they were taken, nothing is written. */
  readonly isSharedControl?: boolean;
  /** Write only if the register is readable, and someone else has left a bit under the mask set. */
  readonly ifSet?: boolean;
  /** Accept a different value on read-back: the hardware may change these bits at once, or not show them. */
  readonly mayNotReadBack?: boolean;
}

/** Clears those of `bits` that are set in `status`, by writing them to `clear`. A cleared bit cannot be restored. */
export interface Acknowledgement {
  readonly status: RegisterRef;
  readonly clear: RegisterRef;
  readonly bits: bigint;
  /** Do not clear these bits again at the end of the run, because our own counters do not set them. */
  readonly unsaved?: boolean;
}

export type RegisterStep = RegisterWrite | Acknowledgement;

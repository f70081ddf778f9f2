import type { Site } from '../pmu/site';
import type { Cpu } from '../pmu/topology';

/** One copy of a register. */
export interface Place {
  readonly cpu: number;
  readonly address: number;
}

export const placeOf = (cpu: Cpu, { address }: Site): Place => ({ cpu: cpu.id, address });

export const placeKey = ({ cpu, address }: Place): number => cpu * 2 ** 32 + address;

/** A register's value, or the value of the bits under `mask` in a register that we share with others. */
export interface Setting {
  readonly place: Place;
  readonly value: bigint;
  readonly mask?: bigint;
}

/** Clears those of `bits` that a status register shows. Status cannot be put back, so none is saved. */
export interface Acknowledgement {
  readonly status: Place;
  readonly clear: Place;
  readonly bits: bigint;
}

export type Step = Setting | Acknowledgement;

import type { CpuidResult } from './bus/bus';
import type { Field } from './layout';

export interface Identity {
  readonly vendorId: string;
  readonly family: number;
  readonly model: number;
  readonly stepping: number;
}

export const FIRST_EXTENDED_LEAF = 0x8000_0000;

/** Packs text as CPUID does, with four characters in each register. */
export function packText(text: string, registers: number): number[] {
  const bytes = Buffer.alloc(registers * 4);
  bytes.write(text, 'latin1');
  return Array.from({ length: registers }, (_, index) => bytes.readUInt32LE(index * 4));
}

export function identityFrom(leaf0: CpuidResult, signature: number): Identity {
  const bytes = Buffer.alloc(12);
  [leaf0.ebx, leaf0.edx, leaf0.ecx].forEach((word, index) => bytes.writeUInt32LE(word >>> 0, index * 4));
  return { vendorId: bytes.toString('latin1'), ...versionIn(signature) };
}

/** Splits EAX of leaf 1. */
export function versionIn(signature: number): Omit<Identity, 'vendorId'> {
  const baseFamily = (signature >>> 8) & 0xf;
  return {
    family: baseFamily + (baseFamily === 0xf ? (signature >>> 20) & 0xff : 0),
    model: ((signature >>> 4) & 0xf) + (baseFamily >= 6 ? (signature >>> 12) & 0xf0 : 0),
    stepping: signature & 0xf,
  };
}

export const signatureOf = ({ family, model, stepping }: Identity): number =>
  (Math.max(family - 0xf, 0) << 20) |
  ((model >> 4) << 16) |
  (Math.min(family, 0xf) << 8) |
  ((model & 0xf) << 4) |
  stepping;

export const readCpuidField = (field: Field, register: number): number => field.read(BigInt(register >>> 0));

export const packCpuidFields = (...values: (readonly [Field, number])[]): number =>
  Number(values.reduce((register, [field, value]) => register | field.encode(value), 0n));

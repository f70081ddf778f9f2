import type { RegisterAccess, ShadowCounter, TraceStep } from './state';

export const LOW_DWORD = 0xffff_ffffn;

export const isUpperHalf = ({ transfer, def }: RegisterAccess): boolean =>
  transfer.space === 'pci' && transfer.offset > def.address;

/** A burst of accesses has no more than this many between two that belong together. */
const NEAR_ACCESSES = 16;

export const isNear = (a: TraceStep, b: TraceStep): boolean => Math.abs(a.serial - b.serial) <= NEAR_ACCESSES;

/** Whether a write puts back what the software has read there. It did not choose such a value. */
export function isWriteBack({ register, value, mask }: RegisterAccess): boolean {
  const { wasSaved, found, foundKnown, lastRead } = register;
  const isKnown = (mask & register.def.layout.storedMask & ~foundKnown) === 0n;
  if (wasSaved && isKnown && (found & mask) === value) return true;
  return lastRead?.mask === mask && lastRead.value === value && lastRead.serial > (register.lastWrite?.serial ?? 0);
}

/** Whether a write that changes a counter's control does so through a reset bit. */
export const isReset = ({ control }: ShadowCounter, { register }: RegisterAccess): boolean =>
  register !== control?.register;

/** A device that does not answer reads as all ones. Some registers can really hold that. */
export function isNoResponse({ value, mask, def }: RegisterAccess): boolean {
  return value === mask && mask !== 0n && (mask & ~def.layout.declaredMask) !== 0n;
}

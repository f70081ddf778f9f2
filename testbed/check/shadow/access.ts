import { sizeOf } from '../../../pmu/bus/target';
import type { RegisterAccess, ShadowCounter, TraceStep } from './state';

export const LOW_DWORD = 0xffff_ffffn;

/** Whether an access is to one dword of a 64-bit register. In PCI space, there is no other way to reach one. */
export const isHalf = ({ transfer, def }: Pick<RegisterAccess, 'transfer' | 'def'>): boolean =>
  def.layout.width === 64 && sizeOf(transfer) === 4;

export const isUpperHalf = (access: RegisterAccess): boolean =>
  access.transfer.space === 'pci'
    ? access.transfer.offset > access.def.address
    : isHalf(access) && access.mask > LOW_DWORD;

/** Two accesses that belong together, such as the halves of one read, are at most this many accesses apart. */
const NEAR_ACCESSES = 16;

export const isNear = (a: TraceStep, b: TraceStep): boolean => Math.abs(a.serial - b.serial) <= NEAR_ACCESSES;

/** Whether a write restores a value that the software read there. The software did not choose such a value. */
export function isWriteBack({ register, value, mask }: RegisterAccess): boolean {
  const { wasSaved, found, foundKnown, lastRead } = register;
  const isKnown = (mask & register.def.layout.storedMask & ~foundKnown) === 0n;
  if (wasSaved && isKnown && (found & mask) === value) return true;
  return lastRead?.mask === mask && lastRead.value === value && lastRead.serial > (register.lastWrite?.serial ?? 0);
}

/** Whether a write that changes a counter's control does so through a reset bit. */
export const isReset = ({ control }: ShadowCounter, { register }: RegisterAccess): boolean =>
  register !== control?.register;

/** Whether a write fails only because it tries a bit that other parts have, and would have changed nothing else. */
export function isFailedProbe({
  transfer,
  def: { probedBits = 0n, layout },
  register,
  value,
}: RegisterAccess): boolean {
  const tried = value & probedBits & ~layout.declaredMask;
  return transfer.error === 'EIO' && tried !== 0n && register.lastRead?.value === (value & ~tried);
}

/** Whether a read gave all ones, as an absent device does, from a register that cannot hold that value. */
export function isNoResponse({ value, mask, def }: RegisterAccess): boolean {
  return value === mask && mask !== 0n && (mask & ~def.layout.declaredMask) !== 0n;
}

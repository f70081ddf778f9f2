import { isWriteBack } from '../../shadow/access';
import type { RegisterAccess } from '../../shadow/state';

/** The bits of a write that no field of the register has. A count's are a matter of its width. */
export function reservedBits(access: RegisterAccess): bigint {
  const { def, value, register } = access;
  const { declaredMask, otherBits, writesFault } = def.layout;
  const reserved = value & ~declaredMask;
  if (reserved === 0n || writesFault || register.counter || isWriteBack(access)) return 0n;
  // A filter stores bits that its manual reserves. Elsewhere, bits that are kept are controls that the model lacks.
  if (otherBits === 'kept') return register.box?.unit.filters && register.governed.length > 0 ? reserved : 0n;
  const isStatus =
    register.clears !== undefined || register.governed.some(({ flags }) => flags[0]?.register === register);
  // Linux clears AMD's status with all ones.
  return isStatus && otherBits === 'dropped' ? 0n : reserved;
}

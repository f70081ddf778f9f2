import { type Access, isWriteBack } from '../../shadow/register';

/** The bits of a write that no field of the register has. A count's are a matter of its width. */
export function strayBits(access: Access): bigint {
  const { def, value, register } = access;
  const { declaredMask, otherBits, writesFault } = def.layout;
  const strays = value & ~declaredMask;
  if (strays === 0n || writesFault || register.counter || isWriteBack(access)) return 0n;
  // A filter stores bits that its manual reserves. Elsewhere, bits that are kept are controls that the model lacks.
  if (otherBits === 'kept') return register.box?.unit.filters && register.governed.length > 0 ? strays : 0n;
  const isStatus =
    register.clears !== undefined || register.governed.some(({ flags }) => flags[0]?.register === register);
  // Linux clears AMD's status with all ones.
  return isStatus && otherBits === 'dropped' ? 0n : strays;
}

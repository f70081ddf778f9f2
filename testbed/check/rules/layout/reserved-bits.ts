import { withoutBits } from '../../../../base/numbers';
import { isWriteBack } from '../../shadow/access';
import type { RegisterAccess } from '../../shadow/state';

/** The reserved bits that a write sets. Counts are left to the rule `write-exceeds-width`. */
export function reservedBits(access: RegisterAccess): bigint {
  const { def, value, register } = access;
  const { declaredMask, otherBits, writesFault } = def.layout;
  const reserved = withoutBits(value, declaredMask);
  if (reserved === 0n || writesFault || register.counter || isWriteBack(access)) return 0n;
  // A filter stores the bits that its manual reserves. Elsewhere, stored bits are controls that are not modelled.
  if (otherBits === 'kept') return register.box?.unit.filters && register.governed.length > 0 ? reserved : 0n;
  const isStatus =
    register.clears !== undefined || register.governed.some(({ flags }) => flags[0]?.register === register);
  // Linux clears AMD's status with all ones.
  return isStatus && otherBits === 'dropped' ? 0n : reserved;
}

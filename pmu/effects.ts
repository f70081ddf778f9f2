import { lowBits, withBits } from '../base/numbers';
import type { RegisterDef } from './register-def';
import type { RegisterBits, RegisterRoles } from './roles';

/** A change to one register: the bits under `mask` take `value`, which has no bits outside the mask. */
export interface Effect extends RegisterBits {
  readonly value: bigint;
}

export const afterEffect = (held: bigint, { mask, value }: Effect): bigint => withBits(held, value, mask);

/** What a count holds after a write to one of its addresses. */
export const storedCount = ({ extendsSign, layout }: RegisterDef, value: bigint): bigint =>
  (extendsSign ? BigInt.asIntN(32, value) : value) & layout.storedMask;

const EVERY_BIT = lowBits(64);

/** A write's effect on one register: the one written, or else the one that it aliases, clears or sets. */
export function directEffect(written: RegisterDef, value: bigint): Effect {
  const { layout, aliasOf: def = written, clears, sets } = written;
  if (written.counter?.role === 'count') return { def, mask: EVERY_BIT, value: storedCount(written, value) };
  const { storedMask, clearedByOneMask, hiddenFreezeMask, unfreezeMask, declaredMask } = layout;
  if (clears) return { def: clears, mask: value & declaredMask, value: 0n };
  if (sets) return { def: sets, mask: value & declaredMask, value: value & declaredMask };
  if (layout.actingMask === 0n) return { def, mask: storedMask, value: value & storedMask };
  // A write-only freeze is stored at its own bit. Only a 1 in that bit, or in the unfreeze bit, changes it.
  const kept = storedMask | (value & unfreezeMask ? hiddenFreezeMask : value & hiddenFreezeMask);
  return { def, mask: kept | (value & clearedByOneMask), value: value & kept };
}

/** Every effect of a write: the direct one first, then the controls and counts that the write resets. */
export function effectsOfWrite(roles: RegisterRoles, def: RegisterDef, value: bigint): Effect[] {
  const effects = [directEffect(def, value)];
  if ((value & def.layout.resetMask) === 0n) return effects;
  for (const { resets, control, count } of roles.countersUnder(def)) {
    for (const reset of resets) {
      if (reset.def !== (def.aliasOf ?? def) || (value & reset.mask) === 0n) continue;
      const target = reset.field.role?.does === 'reset-count' ? { def: count, mask: EVERY_BIT } : control;
      effects.push({ def: target.def, mask: target.mask, value: 0n });
    }
  }
  return effects;
}

// Reads register values out of the checker's state.

import { withBits } from '../../base/numbers';
import { isHidden } from '../../pmu/roles';
import type { Route, Shadow } from '../check/shadow/shadow';
import type { ShadowRegister } from '../check/shadow/state';

/**
 * A register's value, if its bits under `mask` are known. The checker does not learn read-only bits, or what other
 * owners read, so those come from the last reads.
 */
export function valueOf(register: ShadowRegister, mask = -1n): bigint | undefined {
  const { def, value, known, lastRead, foreignRead } = register;
  const { storedMask, declaredMask, actingMask, hiddenFreezeMask, clearedByOneMask } = def.layout;
  const needed = mask & (storedMask || hiddenFreezeMask || clearedByOneMask || declaredMask & ~actingMask);
  const unknown = needed & ~known;
  if (!unknown && !foreignRead) return value;
  if (unknown & ~(lastRead?.mask ?? 0n) & ~(foreignRead?.mask ?? 0n)) return undefined;
  const own = value | ((lastRead?.value ?? 0n) & ~known);
  return foreignRead ? withBits(own, foreignRead.value, foreignRead.mask) : own;
}

/** The other register whose gates an access can change: the status that it clears or sets, or an unreadable freeze. */
export function gateBehind(shadow: Shadow, { def, cpu }: Route, isWrite: boolean): ShadowRegister | undefined {
  const gate = shadow.roles.socketGate;
  const isUncoreStatus = def.layout.clearedByOneMask !== 0n && def.scope === 'socket';
  const other = isWrite ? (def.clears ?? def.sets) : isUncoreStatus && gate && isHidden(gate) ? gate.def : undefined;
  return other && shadow.register(other, cpu);
}

import { pebsCounterBits } from '../../../../pmu/intel/pebs-registers';
import type { Shadow } from '../../shadow/shadow';
import type { ShadowCounter, ShadowRegister } from '../../shadow/state';
import { isPreloaded } from '../../shadow/whole-count';

/** The counter's bit in the global registers and in PEBS_ENABLE. */
export const globalBitOf = ({ flags }: ShadowCounter): bigint => flags[0]?.mask ?? 0n;

/** The counter's PEBS_ENABLE, if that turns PEBS on for it and the counter is loaded so that it will overflow. */
export function pebsEnableFor(shadow: Shadow, counter: ShadowCounter): ShadowRegister | undefined {
  const def = shadow.roles.on(counter.box.cpu).find('enable-pebs')?.def;
  if (!def || !counter.box.unit.pebs || !isPreloaded(counter)) return undefined;
  const enable = shadow.register(def, counter.box.cpu);
  return enable.bits(pebsCounterBits(def) & globalBitOf(counter)) ? enable : undefined;
}

/** Whether PEBS may reload the counter. Software that drains the buffer turns PEBS off before it reads the count. */
export function mayBeReloaded(shadow: Shadow, counter: ShadowCounter): boolean {
  const { unit, cpu } = counter.box;
  if (!unit.pebs || counter.lastEnabled?.event.interrupts || !isPreloaded(counter)) return false;
  const store = shadow.roles.on(cpu).find('locate-debug-store');
  return store !== undefined && shadow.register(store.def, cpu).value !== 0n;
}

import { bitList } from '../../describe';
import type { ShadowBits, ShadowCounter } from '../../shadow/state';
import type { Shadow } from '../../shadow/shadow';

/** Asks a running model which of a counter's overflow bits are set. */
export function refreshFlags(shadow: Shadow, { flags }: ShadowCounter): void {
  for (const { register, mask } of flags) {
    const held = shadow.heldNow(register);
    if (held !== undefined) register.learn(held, mask);
  }
}

export const nameOfFlag = ({ register, mask }: ShadowBits): string => `${bitList(mask)} of ${register.def.name}`;

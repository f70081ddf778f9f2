import { bitList } from '../../describe';
import type { Counter, RegisterBits } from '../../shadow/counter';
import type { Shadow } from '../../shadow/shadow';

/** Has a running model say which overflow bits are set in a counter's status registers. */
export function refreshFlags(shadow: Shadow, { flags, box }: Counter): void {
  const live = shadow.isModelled(box.cpu) ? shadow.setting.witness?.live : undefined;
  if (!live) return;
  for (const { register, mask } of flags) register.learn(live.held(box.cpu, register.site), mask);
}

export const nameOfFlag = ({ register, mask }: RegisterBits): string => `${bitList(mask)} of ${register.site.name}`;

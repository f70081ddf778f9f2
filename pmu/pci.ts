import { hexDigits } from '../base/numbers';
import { field } from './layout';

/** A PCI function's place on its bus, and the device ID that it must show. */
export interface PciSlot {
  readonly device: number;
  readonly function: number;
  readonly id: number;
}

export const INTEL_VENDOR = 0x8086;
export const CONFIG_BYTES = 4096;

/** The first dword of every configuration space. */
export const pciIdentity = { offset: 0, vendor: field('Vendor', '15:0'), device: field('Device', '31:16') };

/** A function's name in sysfs, such as `0000:3a:0a.2`. */
export const pciName = (segment: number, bus: number, slot: Omit<PciSlot, 'id'>): string =>
  `${hexDigits(segment, 4)}:${hexDigits(bus, 2)}:${hexDigits(slot.device, 2)}.${slot.function}`;

export interface PciAddress extends Omit<PciSlot, 'id'> {
  readonly segment: number;
  readonly bus: number;
}

/** The segment may be left out, as in lspci. */
export function parsePciName(name: string): PciAddress | undefined {
  const match = /^(?:([0-9a-f]{1,8}):)?([0-9a-f]{1,2}):([0-9a-f]{1,2})\.([0-7])$/i.exec(name);
  if (!match) return undefined;
  const part = (index: number): number => parseInt(match[index] ?? '0', 16);
  return { segment: part(1), bus: part(2), device: part(3), function: part(4) };
}

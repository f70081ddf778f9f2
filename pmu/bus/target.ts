import { hex } from '../../base/numbers';
import type { RegisterDef } from '../register-def';

export interface MsrTarget {
  readonly space: 'msr';
  readonly cpu: number;
  readonly address: number;
}

export interface PciTarget {
  readonly space: 'pci';
  readonly pciFunction: string;
  readonly offset: number;
  /** In bytes, and 4 if absent. The bus moves one dword at a time, so a register of 8 takes two accesses. */
  readonly size?: 4 | 8;
}

export interface MmioTarget {
  readonly space: 'mmio';
  readonly address: bigint;
  /** In bytes, and 4 if absent. Either size is one access. */
  readonly size?: 4 | 8;
}

/** The spaces that a bus can write. */
export type WriteTarget = MsrTarget | PciTarget | MmioTarget;

/** Where a register is, and so where an access goes. */
export type Target = WriteTarget | { readonly space: 'rdpmc'; readonly cpu: number; readonly index: number };

/** In bytes. */
export const sizeOf = (target: Target): 4 | 8 =>
  target.space === 'pci' || target.space === 'mmio' ? (target.size ?? 4) : 8;

/** The whole of a register whose address is an offset from `base`. */
export const mmioTarget = (base: bigint, { address, layout }: RegisterDef): MmioTarget => ({
  space: 'mmio',
  address: base + BigInt(address),
  ...(layout.width === 64 && { size: 8 }),
});

export function describeTarget(target: Target): string {
  switch (target.space) {
    case 'msr':
      return `MSR ${hex(target.address)} of CPU ${target.cpu}`;
    case 'pci':
      return `offset ${hex(target.offset)} of ${target.pciFunction}`;
    case 'rdpmc':
      return `RDPMC ${hex(target.index)} of CPU ${target.cpu}`;
    case 'mmio':
      return `address ${hex(target.address)}`;
  }
}

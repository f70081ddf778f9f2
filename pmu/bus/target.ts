import { hex } from '../../base/numbers';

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

/** The spaces that a bus can write. */
export type WriteTarget = MsrTarget | PciTarget;

/** Where a register is, and so where an access goes. */
export type Target =
  | WriteTarget
  | { readonly space: 'rdpmc'; readonly cpu: number; readonly index: number }
  | { readonly space: 'mmio'; readonly address: bigint };

/** In bytes. */
export const sizeOf = (target: Target): 4 | 8 =>
  target.space === 'pci' ? (target.size ?? 4) : target.space === 'mmio' ? 4 : 8;

/** An MSR's address, or an offset in a configuration space. */
export const addressOf = (target: WriteTarget): number => (target.space === 'msr' ? target.address : target.offset);

/** Another MSR of the same CPU, or another dword of the same PCI function. */
export const withAddress = (target: WriteTarget, address: number): WriteTarget =>
  target.space === 'msr'
    ? { space: 'msr', cpu: target.cpu, address }
    : { space: 'pci', pciFunction: target.pciFunction, offset: address };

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

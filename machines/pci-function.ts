import { INTEL_VENDOR, pciIdentity } from '../pmu/pci';
import type { RegisterDef } from '../pmu/register-def';

export const CLASS_OFFSET = 8;
const HEADER_OFFSET = 12;
const MULTI_FUNCTION = 0x80_0000n;

/**
 * The status bit for a list of capabilities, the list's address, and its one entry, which says "PCI Express, integrated
 * endpoint". Without it, Linux shows only the first 256 bytes of the function in sysfs.
 */
const EXPRESS_OFFSET = 0x40;
const expressCapability = [
  [0x04, 0x10_0000],
  [0x34, EXPRESS_OFFSET],
  [EXPRESS_OFFSET, 0x91_0010],
] as const;

/** One PCI function's configuration space. Offsets outside `constants` and `defs` read as 0 and ignore writes. */
export interface PciFunction {
  /** Read-only dwords, by offset. */
  readonly constants: ReadonlyMap<number, bigint>;
  /** What a base address register reads after a write of all ones, by offset. It cannot be moved. */
  readonly barSizes?: ReadonlyMap<number, bigint>;
  /** The socket that the function belongs to. */
  readonly socket: number;
  readonly defs: readonly RegisterDef[];
  /** Tools mistake this function for counters, and a write to it can crash a real machine. */
  readonly isHazardous?: boolean;
}

export const pciClasses = { hostBridge: 0x0600, peripheral: 0x0880, counters: 0x1101 };

/**
 * The dwords that a kernel writes in every function that it finds: the command, the cache line size, the six base
 * addresses, the ROM's address, the interrupt line, and PCI Express's device control.
 */
export const isWrittenByEnumeration = ({ constants }: PciFunction, offset: number): boolean =>
  [0x04, 0x30, 0x3c].includes(offset) ||
  (offset >= HEADER_OFFSET && offset <= 0x24) ||
  (offset === EXPRESS_OFFSET + 8 && constants.has(EXPRESS_OFFSET));

export function intelFunction(
  id: number,
  classCode: number,
  constants: readonly (readonly [offset: number, value: bigint | number])[] = [],
): PciFunction {
  const identity = pciIdentity.vendor.encode(INTEL_VENDOR) | pciIdentity.device.encode(id);
  const dwords = [
    [pciIdentity.offset, identity],
    [CLASS_OFFSET, classCode * 0x1_0000],
    [HEADER_OFFSET, MULTI_FUNCTION],
    ...(classCode === pciClasses.hostBridge ? [] : expressCapability),
    ...constants,
  ] as const;
  return { constants: new Map(dwords.map(([offset, value]) => [offset, BigInt(value)])), socket: 0, defs: [] };
}

import { INTEL_VENDOR, pciIdentity } from '../pmu/pci';
import type { RegisterDef } from '../pmu/register-def';

export const CLASS_OFFSET = 8;
const HEADER_OFFSET = 12;
const MULTI_FUNCTION = 0x80_0000n;

/** One PCI function's configuration space. Offsets outside `constants` and `defs` read as 0 and ignore writes. */
export interface PciFunction {
  /** Read-only dwords, by offset. */
  readonly constants: ReadonlyMap<number, bigint>;
  /** The socket that the function belongs to. */
  readonly socket: number;
  readonly defs: readonly RegisterDef[];
  /** Tools mistake this function for counters, and a write to it can crash a real machine. */
  readonly isHazardous?: boolean;
}

export const pciClasses = { hostBridge: 0x0600, peripheral: 0x0880, counters: 0x1101 };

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
    ...constants,
  ] as const;
  return { constants: new Map(dwords.map(([offset, value]) => [offset, BigInt(value)])), socket: 0, defs: [] };
}

import { cached, present, range } from '../base/collections';
import { INTEL_VENDOR, pciIdentity } from '../pmu/pci';
import type { RegisterDef } from '../pmu/register-def';
import type { Cpu } from '../pmu/topology';
import type { Hardware } from '../sim/hardware/hardware';

export const CLASS_OFFSET = 8;
const HEADER_OFFSET = 12;
const MULTI_FUNCTION = 0x80_0000n;
const DWORD = 0xffff_ffffn;

/** One function's configuration space. What is in neither map reads as 0, and ignores writes. */
export interface PciFunction {
  /** Read-only dwords, by offset. */
  readonly constants: ReadonlyMap<number, bigint>;
  /** The socket whose counter registers these are. */
  readonly socket: number;
  readonly defs: readonly RegisterDef[];
  /** A function that tools mistake for counters, and that must not be written. */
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

interface Dword {
  readonly def: RegisterDef;
  /** How far up in the register it stands. */
  readonly shift: bigint;
  readonly cpu: Cpu;
}

const dwordsByFunction = new WeakMap<PciFunction, Map<number, Dword>>();

function dwordsOf({ spec }: Hardware, { defs, socket }: PciFunction): Map<number, Dword> {
  const cpu = spec.online.find((each) => each.socket === socket);
  return new Map(
    defs.flatMap((def) =>
      range(cpu ? def.layout.width / 32 : 0).map((n) => [
        def.address + 4 * n,
        { def, shift: BigInt(32 * n), cpu: present(cpu) },
      ]),
    ),
  );
}

export const locateDword = (hardware: Hardware, target: PciFunction, offset: number): Dword | undefined =>
  cached(dwordsByFunction, target, () => dwordsOf(hardware, target)).get(offset);

export function readConfig(hardware: Hardware, target: PciFunction, offset: number): bigint {
  const found = locateDword(hardware, target, offset);
  if (!found) return target.constants.get(offset) ?? 0n;
  return (hardware.deviceAt(found.cpu, found.def).read(found.def) >> found.shift) & DWORD;
}

/** The two dwords of a wide register are independent: a write to one leaves the other as it is. */
export function writeConfig(hardware: Hardware, target: PciFunction, offset: number, value: bigint): void {
  const found = locateDword(hardware, target, offset);
  if (!found) return;
  const device = hardware.deviceAt(found.cpu, found.def);
  if (found.def.layout.width === 32) return device.write(found.def, value);
  const other = device.read(found.def) & ~(DWORD << found.shift);
  device.write(found.def, other | (value << found.shift));
}

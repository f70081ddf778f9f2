import type { RegisterDef } from '../../../pmu/register-def';
import type { Cpu } from '../../../pmu/topology';
import type { Transfer } from '../../../pmu/bus/traffic';
import type { Counter, ShadowBox } from './counter';

/** A read or a write, with its place in the run. */
export interface Step {
  readonly transfer: Transfer;
  readonly line: number;
  /** Its number among all the transfers. */
  readonly serial: number;
  /** How many waits came before it. */
  readonly wait: number;
}

/** A step that reaches a declared register. */
export interface Access extends Step {
  readonly register: Register;
  /** The address that was used, where the register has several. */
  readonly def: RegisterDef;
  readonly cpu: Cpu;
  /** The bits that it covers: in PCI space, half of a wide register. */
  readonly mask: bigint;
  /** The value, where it stands in the register. A read whose value was not logged has 0, and covers no bits. */
  readonly value: bigint;
}

export const LOW_DWORD = 0xffff_ffffn;

export const isUpperHalf = ({ transfer, def }: Access): boolean =>
  transfer.space === 'pci' && transfer.offset > def.address;

/** A burst of accesses has no more than this many between two that belong together. */
const NEAR_ACCESSES = 16;

export const isNear = (a: Step, b: Step): boolean => Math.abs(a.serial - b.serial) <= NEAR_ACCESSES;

/** What the checker knows of one copy of a register. */
export class Register {
  /** Bits that are not known are 0. */
  value = 0n;
  known = 0n;
  /** What it held before the software first wrote each bit, as far as that is known. */
  found = 0n;
  foundKnown = 0n;
  /** Those of the bits that changed between being first known and first written. Either value is one to put back. */
  drifted = 0n;
  /** The bits that the software has written. */
  touched = 0n;
  /** Whether the software read it before its first write, and so could put it back. */
  wasSaved = false;
  /** The software's last read, and its last write that did not fail. */
  lastRead: Access | undefined;
  lastWrite: Access | undefined;
  /** The last write to the upper half, in PCI space. */
  upperWrite: Access | undefined;
  /** The software's last attempt to write it, if that failed. */
  refusedWrite: Access | undefined;
  /** Whether its last access was a read that failed, which rules out a read, modify and write. */
  isUnreadable = false;
  /** The last write by another owner. */
  foreignWrite: Access | undefined;
  box: ShadowBox | undefined;
  /** The counter whose count this is. */
  counter: Counter | undefined;
  /** The counters that it controls, gates, filters or reports on. */
  readonly governed: Counter[] = [];
  /** The status register whose bits a 1 written here clears. */
  clears: Register | undefined;

  /** @param cpu any CPU that reaches it */
  constructor(
    readonly def: RegisterDef,
    readonly cpu: Cpu,
  ) {}

  /** Whether the software tried to change it, and was refused. */
  get isRefused(): boolean {
    return this.refusedWrite !== undefined || this.isUnreadable;
  }

  /** The bits under `mask`, if all of them are known. */
  bits(mask: bigint): bigint | undefined {
    return (this.known & mask) === mask ? this.value & mask : undefined;
  }

  learn(value: bigint, mask: bigint): void {
    this.value = (this.value & ~mask) | (value & mask);
    this.known |= mask;
  }

  /** Takes in what the register turns out to hold. */
  observe(value: bigint, mask: bigint): void {
    this.learn(value, mask);
    const untouched = mask & ~this.touched;
    if (untouched === 0n) return;
    this.drifted |= (this.found ^ value) & untouched & this.foundKnown;
    this.found = (this.found & ~untouched) | (value & untouched);
    this.foundKnown |= untouched;
  }
}

/** Whether a write puts back what the software has read there. It did not choose such a value. */
export function isWriteBack({ register, value, mask }: Access): boolean {
  const { wasSaved, found, foundKnown, lastRead } = register;
  const isKnown = (mask & register.def.layout.storedMask & ~foundKnown) === 0n;
  if (wasSaved && isKnown && (found & mask) === value) return true;
  return lastRead?.mask === mask && lastRead.value === value && lastRead.serial > (register.lastWrite?.serial ?? 0);
}

import { cached, present } from '../../base/collections';
import { lowBits } from '../../base/numbers';
import type { Bus } from '../../pmu/bus/bus';
import { INTEL_VENDOR, parsePciName, pciIdentity, pciName } from '../../pmu/pci';
import { fieldsOf } from '../../pmu/layout';
import type { Cpu } from '../../pmu/topology';
import { describePlace } from '../registers/access';
import type { Discovery } from '../discovery/discover';
import { type WritableDef, writableDefs } from './writable-sites';

/** What one write reaches: an MSR through a CPU, or a dword of a PCI function. */
export type Address =
  | { readonly cpu: number; readonly address: number; readonly pciFunction?: undefined }
  | { readonly pciFunction: string; readonly address: number };

export const readAt = (bus: Bus, at: Address): bigint =>
  at.pciFunction === undefined ? bus.readMsr(at.cpu, at.address) : bus.readPci(at.pciFunction, at.address);

export function writeAt(bus: Bus, at: Address, value: bigint): void {
  if (at.pciFunction === undefined) bus.writeMsr(at.cpu, at.address, value);
  else bus.writePci(at.pciFunction, at.address, value);
}

export const describeAddress = (at: Address): string =>
  describePlace(at.pciFunction === undefined ? at : { ...at, space: 'pci', wide: false });

/** One copy of a writable register, or one dword of it in PCI space. There is one object for each. */
export interface Register extends WritableDef {
  readonly at: Address;
  /** The CPUs that share an MSR. It is reached through the first. */
  readonly cpus: readonly number[];
  readonly isCount: boolean;
  /** The bits that read back as they were written. */
  readonly stored: bigint;
  /** The bits that can be put back: all but those that act when written. */
  readonly restorable: bigint;
}

function registerOf(writable: WritableDef, at: Address, sharers: readonly Cpu[]): Register {
  const { def, only = -1n } = writable;
  const acting = fieldsOf(def.layout)
    .filter(([, { access }]) => access !== 'read-write')
    .reduce((bits, [, { mask }]) => bits | mask, 0n);
  const within = (bits: bigint): bigint =>
    ((bits & only) >> BigInt(8 * (at.address - def.address))) & lowBits(at.pciFunction === undefined ? 64 : 32);
  const stored = within(def.layout.storedMask);
  const restorable = stored === 0n ? 0n : within(~acting);
  const cpus = sharers.map(({ id }) => id);
  return { ...writable, at, cpus, isCount: def.counter?.role === 'count', stored, restorable };
}

/** The registers of this machine that may be written. */
export class WritableRegisters {
  private readonly msrs: ReadonlyMap<number, WritableDef>;
  private readonly inPci: readonly WritableDef[];
  private readonly cpus: ReadonlyMap<number, Cpu>;
  private readonly functions = new Map<string, WritableDef[]>();
  private readonly found = new Map<string, Register>();

  constructor(
    private readonly bus: Bus,
    readonly machine: Discovery,
  ) {
    const all = writableDefs(machine);
    this.msrs = new Map(all.filter(({ slot }) => !slot).map((each) => [each.def.address, each]));
    this.inPci = all.filter(({ slot }) => slot);
    this.cpus = new Map(machine.cpus.map((cpu) => [cpu.id, cpu]));
  }

  find(at: Address): Register | undefined {
    return at.pciFunction === undefined ? this.msr(at.cpu, at.address) : this.dword(at.pciFunction, at.address);
  }

  /** Unlike `find`, this reads nothing. */
  known(at: Address): Register | undefined {
    return at.pciFunction === undefined ? this.find(at) : this.found.get(describeAddress(at));
  }

  private msr(id: number, address: number): Register | undefined {
    const [writable, cpu] = [this.msrs.get(address), this.cpus.get(id)];
    if (!writable || !cpu) return undefined;
    const cpus = this.machine.topology.sharersOf(cpu, writable.def.scope);
    return this.register(writable, { cpu: present(cpus[0]).id, address }, cpus);
  }

  /** A function counts as a box's only if its vendor, ID, device and function numbers all match. */
  private dword(given: string, address: number): Register | undefined {
    const place = parsePciName(given);
    if (!place) return undefined;
    const pciFunction = pciName(place.segment, place.bus, place);
    const writable = cached(this.functions, pciFunction, () => {
      const here = this.inPci.filter(({ slot }) => slot?.device === place.device && slot.function === place.function);
      const identity = here.length > 0 ? this.bus.readPci(pciFunction, pciIdentity.offset) : 0n;
      const isIntel = pciIdentity.vendor.read(identity) === INTEL_VENDOR;
      return here.filter(({ slot }) => isIntel && slot?.id === pciIdentity.device.read(identity));
    }).find(({ def }) => address === def.address || (def.layout.width === 64 && address === def.address + 4));
    return writable && this.register(writable, { pciFunction, address }, []);
  }

  private register(writable: WritableDef, at: Address, cpus: readonly Cpu[]): Register {
    return cached(this.found, describeAddress(at), () => registerOf(writable, at, cpus));
  }
}

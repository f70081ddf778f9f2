import { range } from '../../../base/collections';
import { imcUnit, m2mUnit, m3upiUnit, upiUnit } from '../../../pmu/intel/server-units';
import { parsePciName, pciName } from '../../../pmu/pci';
import type { RegisterDef } from '../../../pmu/register-def';
import type { Target } from '../../../pmu/bus/target';
import type { UnitType } from '../../../pmu/unit';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { RoutineMessage } from './lines';

interface LikwidDevice {
  /** The prefix of its counters' names, such as `MBOX0`. */
  readonly box: string;
  readonly unit: UnitType;
  /** The slot in which LIKWID looks for the box, which is not always the right one. */
  readonly slot: string;
  /** Its device number in LIKWID 5.2, 5.3, and 5.4 or later. No two devices share a number. */
  readonly numbers: readonly number[];
}

const devices = (box: string, unit: UnitType, slots: string[], firstNumbers: number[], firstRank = 0): LikwidDevice[] =>
  slots.map((slot, step) => ({
    box: `${box}${firstRank + step}`,
    unit,
    slot,
    numbers: firstNumbers.map((first) => first + step),
  }));

const DEVICES = [
  ...devices('MBOX', imcUnit, ['0a.2', '0a.6', '0b.2'], [5, 21, 49]),
  ...devices('MBOX', imcUnit, ['0c.2', '0c.6', '0d.2'], [9, 25, 53], 3),
  ...devices('M2M', m2mUnit, ['08.0', '09.0'], [13, 29, 57]),
  ...devices('SBOX', upiUnit, ['0e.0', '0f.0', '10.0'], [17, 61, 117]),
  ...devices('RBOX', m3upiUnit, ['12.0', '12.1', '12.4'], [1]),
];

/** The counters that LIKWID calls registers 0, 1 and 2 of a client's memory controller. */
const CLIENT_COUNTERS = ['DRAM_IO_REQUESTS', 'DRAM_DATA_READS', 'DRAM_DATA_WRITES'];

/** Uncore MSRs start here. The PCI offsets that LIKWID prints without a device are all lower. */
const FIRST_BOX_MSR = 0x391;

/** Many routines print a PCI offset in the same form as an MSR address. */
export const isMsr = ({ device, label, register }: RoutineMessage): boolean =>
  device === undefined ? !label.includes('BOX') || register >= FIRST_BOX_MSR : device === 0;

const MAX_COUNTERS = 1024;

/** Finds the target of a PCI or MMIO access. The log never names the bus, and often omits the device too. */
export class DeviceMap {
  /** The event set's counters in PCI space, in the order in which they are set up. */
  private counters: { readonly device: LikwidDevice; readonly index: number | 'fixed' }[] = [];
  private hasSeveralGroups = false;
  private readonly nextCounter = new Map<number, number>();

  constructor(private readonly spec: MachineSpec) {}

  addCounter(name: string, group: number): void {
    const [, box, index] = /^(.*?)(?:C(\d)|FIX)$/.exec(name) ?? [];
    const device = DEVICES.find((each) => each.box === box);
    if (!device || this.counters.length >= MAX_COUNTERS) return;
    this.counters.push({ device, index: index === undefined ? 'fixed' : Number(index) });
    this.hasSeveralGroups ||= group > 0;
  }

  /** Called when a new run begins in the log. */
  clear(): void {
    [this.counters, this.hasSeveralGroups] = [[], false];
    this.nextCounter.clear();
  }

  /** Returns `undefined` if the log does not identify the device, or the machine has no such unit. */
  targetOf(message: RoutineMessage): Target | undefined {
    const { cpu, register, device: number } = message;
    const { memoryWindows = [], cpus } = this.spec;
    const memoryWindow = memoryWindows.find(({ defs }) => defs.some(({ name }) => name === CLIENT_COUNTERS[1]));
    if (memoryWindow) {
      const def = this.spec.registers.find(({ name }) => name === CLIENT_COUNTERS[register]);
      return def && message.kind === 'read'
        ? { space: 'mmio', address: memoryWindow.base + BigInt(def.address) }
        : undefined;
    }
    const device =
      number === undefined ? this.nextInEventSet(message) : DEVICES.find(({ numbers }) => numbers.includes(number));
    // Versions before 5.2 number the devices differently, which shows as an offset that the unit does not have.
    if (!device || !this.defAt(device, register)) return undefined;
    const pciFunction = this.functionOf(device, cpus[cpu]?.socket);
    return pciFunction === undefined ? undefined : { space: 'pci', pciFunction, offset: register };
  }

  /** The setup and start routines omit the device, but they visit the event set's counters in order. */
  private nextInEventSet({ label, cpu, register }: RoutineMessage): LikwidDevice | undefined {
    const role = label.startsWith('SETUP_') ? 'control' : label === 'CLEAR_BOX' ? 'count' : undefined;
    if (!role || this.hasSeveralGroups) return undefined;
    const { counters } = this;
    const first = this.nextCounter.get(cpu) ?? 0;
    for (const step of range(counters.length)) {
      const position = (first + step) % counters.length;
      const { device, index } = counters[position] ?? {};
      const counter = device && this.defAt(device, register)?.counter;
      if (counter?.role !== role || (counter.fixed ? 'fixed' : counter.index) !== index) continue;
      this.nextCounter.set(cpu, position + 1);
      return device;
    }
    return undefined;
  }

  private defAt({ unit }: LikwidDevice, offset: number): RegisterDef | undefined {
    return this.spec.registers.find(({ box, address }) => address === offset && box?.unit === unit);
  }

  private functionOf({ unit, slot }: LikwidDevice, socket: number | undefined): string | undefined {
    for (const [name, found] of this.spec.pci ?? []) {
      if (found.socket !== socket || found.defs[0]?.box?.unit !== unit) continue;
      const [sibling, own] = [parsePciName(name), parsePciName(`0:${slot}`)];
      return sibling && own && pciName(sibling.segment, sibling.bus, own);
    }
    return undefined;
  }
}

import { hexDigits, lowBits } from '../../base/numbers';
import { type Bus, BusError } from '../../pmu/bus/bus';
import { parsePciName, pciIdentity } from '../../pmu/pci';
import { CLASS_OFFSET } from '../../machines/pci-function';
import { type PciFilter, type SetpciOperation, parseSetpci } from './setpci-arguments';
import { strerror, type Tool, type ToolContext } from './tool';

/** The functions that match a filter. libpci takes their IDs from sysfs, so these reads bypass the observed bus. */
function select(registers: Bus, filter: PciFilter): string[] {
  return registers.pciFunctions().filter((name) => {
    const identity = registers.readPci(name, pciIdentity.offset);
    const found: PciFilter = {
      ...parsePciName(name),
      vendor: pciIdentity.vendor.read(identity),
      id: pciIdentity.device.read(identity),
      class: Number(registers.readPci(name, CLASS_OFFSET) >> 16n),
    };
    return Object.entries(filter).every(([key, value]) => found[key as keyof PciFilter] === value);
  });
}

/** A register of one function. As in libpci, a refused access only warns, and a refused read gives all ones. */
class ConfigRegister {
  private readonly dword: number;
  private readonly shift: bigint;
  readonly mask: bigint;

  constructor(
    private readonly context: ToolContext,
    private readonly name: string,
    offset: number,
    bytes: number,
  ) {
    this.dword = offset - (offset % 4);
    this.shift = BigInt(8 * (offset % 4));
    this.mask = lowBits(8 * bytes);
  }

  read(): bigint {
    return this.attempt('read', (bus) => (bus.readPci(this.name, this.dword) >> this.shift) & this.mask) ?? this.mask;
  }

  /** The bus moves whole dwords, so a narrower write reads the dword first. */
  write(value: bigint): void {
    const { name, dword, shift, mask } = this;
    this.attempt('write', (bus) => {
      const kept = mask === lowBits(32) ? 0n : bus.readPci(name, dword) & ~(mask << shift);
      bus.writePci(name, dword, kept | (value << shift));
    });
  }

  private attempt<T>(verb: 'read' | 'write', access: (bus: Bus) => T): T | undefined {
    try {
      return access(this.context.machine.bus);
    } catch (error) {
      if (!(error instanceof BusError)) throw error;
      this.context.warn(`pcilib: sysfs_${verb}: ${verb} failed: ${strerror(error)}`);
      return undefined;
    }
  }
}

function perform(context: ToolContext, name: string, operation: SetpciOperation, flags: ReadonlySet<string>): void {
  const { offset, bytes, writes } = operation;
  const digits = (value: bigint): string => hexDigits(value, 2 * bytes);
  const place = `${name} @${hexDigits(offset, 2)}`;
  if (writes.length === 0) {
    const value = digits(new ConfigRegister(context, name, offset, bytes).read());
    return context.print(flags.has('v') ? `${place} = ${value}` : value);
  }
  const changes = writes.map(({ value, mask }, index) => {
    const register = new ConfigRegister(context, name, offset + index * bytes, bytes);
    const old = mask === register.mask ? undefined : register.read();
    const whole = ((old ?? 0n) & ~mask) | value;
    if (!flags.has('D')) register.write(whole);
    return old === undefined ? digits(whole) : `${digits(old)}->(${digits(value)}:${digits(mask)})->${digits(whole)}`;
  });
  if (flags.has('v')) context.print([place, ...changes].join(' '));
}

/** Like pciutils 3.9, it performs all the operations on one function before it goes to the next. */
export const setpci: Tool = (args, context) => {
  const { flags, groups } = parseSetpci(args);
  for (const [index, { filter, operations }] of groups.entries()) {
    const names = select(context.machine.registers, filter);
    if (names.length === 0 && !flags.has('f'))
      context.warn(`setpci: Warning: No devices selected for operation group ${index + 1}.`);
    for (const name of names) for (const operation of operations) perform(context, name, operation, flags);
  }
};

import type { Observable } from 'rxjs';
import { cached, present } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import { hex, registerValue } from '../../base/numbers';
import { type Bus, BusError, type Clock, type CpuidResult, type Pmi } from '../../pmu/bus/bus';
import { CONFIG_BYTES, parsePciName, pciName } from '../../pmu/pci';
import { refusesWrite } from '../../pmu/layout';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import type { Target } from '../../pmu/bus/target';
import { type MachineSpec, registersOf } from '../../machines/machine-spec';
import { VirtualClock } from '../time/virtual-clock';
import type { Hardware } from './hardware';
import { locateDword, type PciFunction, readConfig, writeConfig } from '../../machines/pci-function';

/** What a bus looks up, worked out once for all the machines of a platform. */
interface Tables {
  readonly msrs: ReadonlyMap<number, RegisterDef>;
  readonly memory: ReadonlyMap<number, RegisterDef>;
  readonly online: readonly (Cpu | undefined)[];
  readonly pciNames: readonly string[];
}

const tablesBySpec = new WeakMap<MachineSpec, Tables>();

function tablesOf(spec: MachineSpec): Tables {
  const inSpace = (wanted: RegisterDef['space']): Map<number, RegisterDef> =>
    new Map(registersOf(spec).flatMap((def) => (def.space === wanted ? [[def.address, def]] : [])));
  const online: Cpu[] = [];
  for (const cpu of spec.online) online[cpu.id] = cpu;
  return {
    msrs: inSpace(undefined),
    memory: inSpace('mmio'),
    online,
    pciNames: [...(spec.pci?.keys() ?? [])].sort(),
  };
}

/** Every driver that opens asks each CPU the same few leaves. */
const cpuidResults = new WeakMap<Cpu, Map<number, CpuidResult>>();
const [KEPT_SUBLEAVES, MOST_KEPT_LEAVES] = [16, 64];

function unsigned32(kind: string, value: number): number {
  if (typeof value === 'number' && value >>> 0 === value) return value;
  const advice = value < 0 ? "; JavaScript's bit operators are signed, so end with >>> 0" : '';
  throw new InputError(
    `the ${kind} must be a number from 0 to 0xffffffff, not ${typeof value} ${String(value)}${advice}`,
  );
}

export interface MachineBus extends Bus {
  readonly pmi: Observable<Pmi>;
  rdpmc(cpu: number, index: number): bigint;
}

/** The model behind the `Bus`: it finds the register, applies its access rules, and fails as Linux would. */
export class SimulatedBus implements MachineBus {
  readonly clock: Clock;
  readonly pmi: Observable<Pmi>;
  private readonly tables: Tables;

  constructor(private readonly hardware: Hardware) {
    const { spec, queue } = hardware;
    this.clock = new VirtualClock(queue, spec.timebase);
    this.pmi = hardware.pmi.asObservable();
    this.tables = cached(tablesBySpec, spec, () => tablesOf(spec));
  }

  onlineCpus(): number[] {
    return this.hardware.spec.online.map(({ id }) => id);
  }

  pciFunctions(): string[] {
    return [...this.tables.pciNames];
  }

  cpuid(cpu: number, leaf: number, subleaf = 0): CpuidResult {
    const { spec, hooks } = this.hardware;
    const [owner, key] = [this.cpu(cpu), unsigned32('leaf', leaf) * KEPT_SUBLEAVES + unsigned32('sub-leaf', subleaf)];
    const known = cached(cpuidResults, owner, () => new Map<number, CpuidResult>());
    let result = subleaf < KEPT_SUBLEAVES ? known.get(key) : undefined;
    if (!result) {
      result = Object.freeze(spec.cpuid(owner, leaf, subleaf));
      if (subleaf < KEPT_SUBLEAVES && known.size < MOST_KEPT_LEAVES) known.set(key, result);
    }
    return hooks.cpuid?.(result, leaf, subleaf) ?? result;
  }

  readMsr(cpu: number, address: number): bigint {
    const owner = this.cpu(cpu);
    const def = this.msr(cpu, address);
    const described = def.layout.writesFault ? this.hardware.spec.descriptor?.(owner, def) : undefined;
    return described ?? this.hardware.deviceAt(owner, def).read(def);
  }

  writeMsr(cpu: number, address: number, value: bigint | number): void {
    const exact = registerValue(value, 64);
    const owner = this.cpu(cpu);
    const def = this.msr(cpu, address);
    if (refusesWrite(def.layout, exact))
      throw new BusError('EIO', `CPU ${cpu}: #GP on writing ${hex(exact)} to ${def.name} (${hex(address)})`);
    this.hardware.deviceAt(owner, def).write(def, exact);
  }

  readPci(pciFunction: string, offset: number): bigint {
    return readConfig(this.hardware, this.pciFunction(pciFunction, offset), offset);
  }

  writePci(pciFunction: string, offset: number, value: bigint | number): void {
    const exact = registerValue(value, 32);
    const target = this.pciFunction(pciFunction, offset);
    if (target.isHazardous)
      throw new BusError(
        'EIO',
        `${pciFunction} is not a counter's function, and a write to it can crash a real machine`,
      );
    writeConfig(this.hardware, target, offset, exact);
  }

  readMmio(address: bigint | number): bigint {
    const { spec } = this.hardware;
    const window = spec.memoryWindow;
    const offset = registerValue(address, 64) - (window?.base ?? 0n);
    if (!window || offset < 0n || offset >= window.bytes)
      throw new BusError('EPERM', `no device memory at ${hex(address)}`);
    if (offset % 4n !== 0n) throw new BusError('EINVAL', `${hex(address)} is not aligned to 32 bits`);
    const def = this.tables.memory.get(Number(offset));
    return def ? this.hardware.deviceAt(present(spec.online[0]), def).read(def) : 0n;
  }

  rdpmc(cpu: number, index: number): bigint {
    const owner = this.cpu(cpu);
    const def = this.hardware.spec.rdpmcRegister(unsigned32('counter index', index));
    if (!def) throw new BusError('EIO', `CPU ${cpu}: #GP on RDPMC of counter ${hex(index)}`);
    return this.hardware.deviceAt(owner, def).read(def);
  }

  /** The register that an MSR or PCI access would reach, and a CPU that has that copy of it. */
  locate(target: Target): { def: RegisterDef; cpu: Cpu } | undefined {
    if (target.space === 'pci') {
      const found = this.functionNamed(target.pciFunction);
      return found && locateDword(this.hardware, found, target.offset);
    }
    if (target.space !== 'msr') return undefined;
    const [def, cpu] = [this.tables.msrs.get(target.address), this.tables.online[target.cpu]];
    return def && cpu && { def, cpu };
  }

  private functionNamed(name: string): PciFunction | undefined {
    const { pci } = this.hardware.spec;
    const found = pci?.get(name);
    const address = found ? undefined : parsePciName(name);
    return address ? pci?.get(pciName(address.segment, address.bus, address)) : found;
  }

  private pciFunction(name: string, offset: number): PciFunction {
    const found = this.functionNamed(name);
    if (!found) throw new BusError('ENOENT', `no PCI function ${name}`);
    if (unsigned32('offset', offset) % 4 !== 0 || offset >= CONFIG_BYTES) {
      throw new BusError('EINVAL', `${name}: ${hex(offset)} is not a multiple of 4 below ${hex(CONFIG_BYTES)}`);
    }
    return found;
  }

  cpu(id: number): Cpu {
    const cpu = Number.isInteger(id) ? this.tables.online[id] : undefined;
    if (!cpu) throw new BusError('ENOENT', `CPU ${id} is absent or offline`);
    return cpu;
  }

  msr(cpu: number, address: number): RegisterDef {
    const def = this.tables.msrs.get(address);
    if (!def || (def.erratum !== undefined && !this.hardware.hooks.errata.has(def.erratum)))
      throw new BusError('EIO', `CPU ${cpu}: #GP, as there is no MSR ${hex(unsigned32('MSR address', address))}`);
    return def;
  }
}

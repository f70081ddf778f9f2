import type { Observable } from 'rxjs';
import { cached, present } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import { hex, registerValue } from '../../base/numbers';
import type { PciFunction } from '../../machines/pci-function';
import type { LocatedRegister, RegisterMap } from '../../machines/register-map';
import { type Bus, BusError, type Clock, type CpuidResult, type Pmi } from '../../pmu/bus/bus';
import type { Target } from '../../pmu/bus/target';
import { refusesWrite } from '../../pmu/layout';
import { CONFIG_BYTES, isWrittenByEnumeration } from '../../pmu/pci';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import { VirtualClock } from '../time/virtual-clock';
import type { Hardware } from './hardware';

const DWORD = 0xffff_ffffn;

/** CPUID results are cached, because every driver asks each CPU for the same few leaves when it opens. */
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

/** The `Bus` of a simulated machine. It finds the register, applies its access rules, and fails as Linux would. */
export class SimulatedBus implements MachineBus {
  readonly clock: Clock;
  readonly pmi: Observable<Pmi>;
  private readonly map: RegisterMap;

  constructor(private readonly hardware: Hardware) {
    const { spec, queue } = hardware;
    this.clock = new VirtualClock(queue, spec.timebase.ticksPerNs);
    this.pmi = hardware.pmi.asObservable();
    this.map = spec.map;
  }

  onlineCpus(): number[] {
    return this.hardware.spec.online.map(({ id }) => id);
  }

  pciFunctions(): string[] {
    return [...this.map.pciNames];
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
    const { spec, unmodelled } = this.hardware;
    const def = this.map.msr(address);
    const extra = !def || unmodelled.hasValues ? spec.unmodelledAt(address) : undefined;
    if (extra && !def) return unmodelled.read(extra, owner, address);
    this.requirePresent(def, cpu, address);
    const described = def.layout.writesFault ? spec.descriptor?.(owner, def) : undefined;
    const value = described ?? this.hardware.deviceAt(owner, def).read(def);
    return extra ? value | unmodelled.read(extra, owner, address) : value;
  }

  writeMsr(cpu: number, address: number, value: bigint | number): void {
    const exact = registerValue(value, 64);
    const owner = this.cpu(cpu);
    const { spec, unmodelled } = this.hardware;
    const def = this.map.msr(address);
    const isRefused = !def || refusesWrite(def.layout, exact);
    const extra = isRefused || unmodelled.hasValues ? spec.unmodelledAt(address) : undefined;
    if (extra && !def) return unmodelled.write(extra, owner, address, exact);
    this.requirePresent(def, cpu, address);
    if (isRefused && refusesWrite(def.layout, exact & ~(extra?.bits ?? 0n)))
      throw new BusError('EIO', `CPU ${cpu}: #GP on writing ${hex(exact)} to ${def.name} (${hex(address)})`);
    if (extra) unmodelled.write(extra, owner, address, exact);
    this.hardware.deviceAt(owner, def).write(def, exact);
  }

  readPci(pciFunction: string, offset: number): bigint {
    const target = this.pciFunction(pciFunction, offset);
    const found = this.map.pciDword(target, offset);
    if (!found) return target.constants.get(offset) ?? 0n;
    const value = this.hardware.deviceAt(found.cpu, found.def).read(found.def);
    return (found.shift ? value >> 32n : value) & DWORD;
  }

  writePci(pciFunction: string, offset: number, value: bigint | number): void {
    const exact = registerValue(value, 32);
    const target = this.pciFunction(pciFunction, offset);
    if (target.isHazardous && !isWrittenByEnumeration(offset))
      throw new BusError(
        'EIO',
        `${pciFunction} is a PCI function without counters, and a write to it can crash a real machine`,
      );
    const found = this.map.pciDword(target, offset);
    if (!found) return;
    const { cpu, def } = found;
    const device = this.hardware.deviceAt(cpu, def);
    if (def.layout.width === 32) return device.write(def, exact);
    // A write to one half of a 64-bit register leaves the other half as it is.
    const shift = BigInt(found.shift);
    device.write(def, (device.read(def) & ~(DWORD << shift)) | (exact << shift));
  }

  readMmio(address: bigint | number): bigint {
    const { spec } = this.hardware;
    const window = spec.memoryWindow;
    const offset = registerValue(address, 64) - (window?.base ?? 0n);
    if (!window || offset < 0n || offset >= window.bytes)
      throw new BusError('EPERM', `no device memory at ${hex(address)}`);
    if (offset % 4n !== 0n) throw new BusError('EINVAL', `${hex(address)} is not aligned to 32 bits`);
    const def = this.map.mmio(window.base + offset);
    return def ? this.hardware.deviceAt(present(spec.online[0]), def).read(def) : 0n;
  }

  rdpmc(cpu: number, index: number): bigint {
    const owner = this.cpu(cpu);
    const def = this.hardware.spec.rdpmcRegister(unsigned32('counter index', index));
    if (!def) throw new BusError('EIO', `CPU ${cpu}: #GP on RDPMC of counter ${hex(index)}`);
    return this.hardware.deviceAt(owner, def).read(def);
  }

  /** The register that an MSR or PCI access reaches, unless the CPU is offline or the offset is not aligned. */
  locate(target: Target): LocatedRegister | undefined {
    const isValid =
      target.space === 'msr' ? this.map.isOnline(target.cpu) : target.space === 'pci' && target.offset % 4 === 0;
    return isValid ? this.map.locate(target) : undefined;
  }

  private pciFunction(name: string, offset: number): PciFunction {
    const found = this.map.pciFunction(name);
    if (!found) throw new BusError('ENOENT', `no PCI function ${name}`);
    if (unsigned32('offset', offset) % 4 !== 0 || offset >= CONFIG_BYTES) {
      throw new BusError('EINVAL', `${name}: ${hex(offset)} is not a multiple of 4 below ${hex(CONFIG_BYTES)}`);
    }
    return found;
  }

  cpu(id: number): Cpu {
    const cpu = Number.isInteger(id) ? this.map.onlineCpu(id) : undefined;
    if (!cpu) throw new BusError('ENOENT', `CPU ${id} is absent or offline`);
    return cpu;
  }

  msr(cpu: number, address: number): RegisterDef {
    const def = this.map.msr(address);
    this.requirePresent(def, cpu, address);
    return def;
  }

  private requirePresent(def: RegisterDef | undefined, cpu: number, address: number): asserts def {
    if (!def || (def.erratum !== undefined && !this.hardware.hooks.errata.has(def.erratum)))
      throw new BusError('EIO', `CPU ${cpu}: #GP, as there is no MSR ${hex(unsigned32('MSR address', address))}`);
  }
}

import type { Observable } from 'rxjs';
import { cached } from '../../pmu/base/collections';
import { InputError } from '../../pmu/base/input-error';
import { hex, registerValue } from '../../pmu/base/numbers';
import { type Bus, BusError, type Clock, type CpuidResult, type Pmi } from '../../pmu/bus';
import { refusesWrite } from '../../pmu/register';
import type { Site } from '../../pmu/site';
import type { Cpu } from '../../pmu/topology';
import { type Platform, sitesOf } from '../platform';
import { VirtualClock } from '../time/virtual-clock';
import type { Hardware } from './hardware';

const msrMaps = new WeakMap<Platform, ReadonlyMap<number, Site>>();

function unsigned32(kind: string, value: number): number {
  if (typeof value === 'number' && value >>> 0 === value) return value;
  const advice = value < 0 ? "; JavaScript's bit operators are signed, so end with >>> 0" : '';
  throw new InputError(
    `the ${kind} must be a number from 0 to 0xffffffff, not ${typeof value} ${String(value)}${advice}`,
  );
}

/** The model behind the `Bus`: it finds the register, applies its access rules, and fails as Linux would. */
export class SimulatedBus implements Bus {
  readonly clock: Clock;
  readonly pmi: Observable<Pmi>;
  private readonly msrs: ReadonlyMap<number, Site>;
  private readonly online: readonly (Cpu | undefined)[];

  constructor(private readonly hardware: Hardware) {
    const { platform, agenda } = hardware;
    this.clock = new VirtualClock(agenda, platform.timebase);
    this.pmi = hardware.pmi.asObservable();
    this.msrs = cached(msrMaps, platform, () => new Map(sitesOf(platform).map((site) => [site.address, site])));
    const online: Cpu[] = [];
    for (const cpu of platform.online) online[cpu.id] = cpu;
    this.online = online;
  }

  onlineCpus(): number[] {
    return this.hardware.platform.online.map(({ id }) => id);
  }

  pciFunctions(): string[] {
    return [];
  }

  cpuid(cpu: number, leaf: number, subleaf = 0): CpuidResult {
    return this.hardware.platform.cpuid(this.cpu(cpu), unsigned32('leaf', leaf), unsigned32('sub-leaf', subleaf));
  }

  readMsr(cpu: number, address: number): bigint {
    const [owner, site] = [this.cpu(cpu), this.msr(cpu, address)];
    return this.hardware.deviceAt(owner, site).read(site);
  }

  writeMsr(cpu: number, address: number, value: bigint | number): void {
    const exact = registerValue(value, 64);
    const [owner, site] = [this.cpu(cpu), this.msr(cpu, address)];
    if (refusesWrite(site.layout, exact))
      throw new BusError('EIO', `CPU ${cpu}: #GP on writing ${hex(exact)} to ${site.name} (${hex(address)})`);
    this.hardware.deviceAt(owner, site).write(site, exact);
  }

  readPci(pciFunction: string): bigint {
    throw new BusError('ENOENT', `no PCI function ${pciFunction}`);
  }

  writePci(pciFunction: string): void {
    throw new BusError('ENOENT', `no PCI function ${pciFunction}`);
  }

  readMmio(address: bigint | number): bigint {
    throw new BusError('EPERM', `no device memory at ${hex(address)}`);
  }

  rdpmc(cpu: number, index: number): bigint {
    const { platform } = this.hardware;
    const owner = this.cpu(cpu);
    const target = platform.rdpmcCounter(unsigned32('counter index', index));
    const site =
      target &&
      sitesOf(platform).find(
        ({ box, counter }) => box?.unit === target.unit && counter?.role === 'count' && counter.index === target.index,
      );
    if (!site) throw new BusError('EIO', `CPU ${cpu}: #GP on RDPMC of counter ${hex(index)}`);
    return this.hardware.deviceAt(owner, site).read(site);
  }

  cpu(id: number): Cpu {
    const cpu = Number.isInteger(id) ? this.online[id] : undefined;
    if (!cpu) throw new BusError('ENOENT', `CPU ${id} is absent or offline`);
    return cpu;
  }

  msr(cpu: number, address: number): Site {
    const site = this.msrs.get(address);
    if (!site)
      throw new BusError('EIO', `CPU ${cpu}: #GP, as there is no MSR ${hex(unsigned32('MSR address', address))}`);
    return site;
  }
}

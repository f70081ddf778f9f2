import type { Observable } from 'rxjs';
import { registerValue } from '../../base/numbers';
import { BusError, type Clock, type CpuidResult, type Pmi } from '../../pmu/bus/bus';
import type { Target } from '../../pmu/bus/target';
import type { MachineBus, SimulatedBus } from '../hardware/simulated-bus';
import type { Access, Interceptor } from './fault';

/** The registers as they are seen through a chain of interceptors, with CPUs that may have gone offline. */
export class FaultyBus implements MachineBus {
  readonly clock: Clock;
  readonly pmi: Observable<Pmi>;
  private accesses = 0n;
  private writes = 0n;

  constructor(
    private readonly inner: SimulatedBus,
    private readonly offline: ReadonlyMap<number, unknown>,
    private readonly interceptors: readonly Interceptor[],
  ) {
    this.clock = inner.clock;
    this.pmi = inner.pmi;
  }

  onlineCpus(): number[] {
    return this.inner.onlineCpus().filter((cpu) => !this.offline.has(cpu));
  }

  pciFunctions(): string[] {
    return this.inner.pciFunctions();
  }

  cpuid(cpu: number, leaf: number, subleaf?: number): CpuidResult {
    this.refuseOffline(cpu);
    return this.inner.cpuid(cpu, leaf, subleaf);
  }

  readMsr(cpu: number, address: number): bigint {
    return this.begin({ space: 'msr', cpu, address });
  }

  writeMsr(cpu: number, address: number, value: bigint | number): void {
    this.begin({ space: 'msr', cpu, address, value: registerValue(value, 64) });
  }

  readPci(pciFunction: string, offset: number): bigint {
    return this.begin({ space: 'pci', pciFunction, offset });
  }

  writePci(pciFunction: string, offset: number, value: bigint | number): void {
    this.begin({ space: 'pci', pciFunction, offset, value: registerValue(value, 32) });
  }

  readMmio(address: bigint | number): bigint {
    return this.begin({ space: 'mmio', address: registerValue(address, 64) });
  }

  rdpmc(cpu: number, index: number): bigint {
    return this.begin({ space: 'rdpmc', cpu, index });
  }

  private begin(request: Target & { readonly value?: bigint }): bigint {
    const writeOrdinal = request.value === undefined ? undefined : ++this.writes;
    return this.pass({ ...request, ordinal: ++this.accesses, writeOrdinal }, 0);
  }

  private pass(access: Access, position: number): bigint {
    // At every step, since time may pass on the way.
    if ('cpu' in access) this.refuseOffline(access.cpu);
    const interceptor = this.interceptors[position];
    return interceptor ? interceptor(access, (next) => this.pass(next, position + 1)) : this.perform(access);
  }

  private perform(access: Access): bigint {
    const { inner } = this;
    const { value } = access;
    if (access.space === 'rdpmc') return inner.rdpmc(access.cpu, access.index);
    if (access.space === 'mmio') return inner.readMmio(access.address);
    if (value === undefined)
      return access.space === 'pci'
        ? inner.readPci(access.pciFunction, access.offset)
        : inner.readMsr(access.cpu, access.address);
    if (access.space === 'pci') inner.writePci(access.pciFunction, access.offset, value);
    else inner.writeMsr(access.cpu, access.address, value);
    return 0n;
  }

  private refuseOffline(cpu: number): void {
    if (this.offline.has(cpu)) throw new BusError('ENXIO', `CPU ${cpu} has gone offline`);
  }
}

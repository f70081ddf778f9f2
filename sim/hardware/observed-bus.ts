import { type Observable, Subject } from 'rxjs';
import type { Bus, Clock, CpuidResult, Pmi } from '../../pmu/bus';
import { TappedBus } from '../../pmu/tapped-bus';
import type { Traffic } from '../../pmu/traffic';
import type { SimulatedBus } from './simulated-bus';

/** The bus that software sees. Its traffic can be watched from any moment on, and costs nothing until it is. */
export class ObservedBus implements Bus {
  readonly clock: Clock;
  readonly pmi: Observable<Pmi>;
  readonly traffic = new Subject<Traffic>();
  private readonly tapped: TappedBus;

  constructor(private readonly inner: SimulatedBus) {
    this.clock = inner.clock;
    this.pmi = inner.pmi;
    this.tapped = new TappedBus(inner, (traffic) => this.traffic.next(traffic));
    // First, so that an interrupt stands before its handler's accesses, and is seen even if it has no handler.
    this.tapped.pmi?.subscribe();
  }

  private get bus(): Bus {
    return this.traffic.observed ? this.tapped : this.inner;
  }

  onlineCpus(): readonly number[] {
    return this.bus.onlineCpus();
  }

  pciFunctions(): readonly string[] {
    return this.bus.pciFunctions();
  }

  cpuid(cpu: number, leaf: number, subleaf?: number): CpuidResult {
    return this.bus.cpuid(cpu, leaf, subleaf);
  }

  readMsr(cpu: number, address: number): bigint {
    return this.bus.readMsr(cpu, address);
  }

  writeMsr(cpu: number, address: number, value: bigint | number): void {
    this.bus.writeMsr(cpu, address, value);
  }

  readPci(pciFunction: string, offset: number): bigint {
    return this.bus.readPci(pciFunction, offset);
  }

  writePci(pciFunction: string, offset: number, value: bigint | number): void {
    this.bus.writePci(pciFunction, offset, value);
  }

  readMmio(address: bigint | number): bigint {
    return this.bus.readMmio(address);
  }

  rdpmc(cpu: number, index: number): bigint {
    return this.tapped.read({ space: 'rdpmc', cpu, index }, () => this.inner.rdpmc(cpu, index));
  }
}

import type { Observable } from 'rxjs';
import type { Bus, Clock, CpuidResult, Pmi } from '../../pmu/bus/bus';
import { TappedBus } from '../../pmu/bus/tapped-bus';
import type { MachineBus } from './simulated-bus';
import type { TrafficStream } from './traffic-stream';

/** The bus that software sees. Its traffic can be watched from any moment on, and costs nothing until it is. */
export class ObservedBus implements MachineBus {
  readonly clock: Clock;
  readonly pmi: Observable<Pmi>;
  private tap: TappedBus | undefined;

  /** @param agent who uses it, if not the software on trial */
  constructor(
    private readonly inner: MachineBus,
    private readonly stream: TrafficStream,
    private readonly agent?: string,
  ) {
    this.clock = inner.clock;
    this.pmi = inner.pmi;
  }

  private get tapped(): TappedBus {
    const { inner, stream, agent } = this;
    return (this.tap ??= new TappedBus(inner, (each) => stream.emit(agent === undefined ? each : { ...each, agent })));
  }

  private get bus(): Bus {
    return this.stream.isHeard ? this.tapped : this.inner;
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
    if (!this.stream.isHeard) return this.inner.rdpmc(cpu, index);
    return this.tapped.read({ space: 'rdpmc', cpu, index }, () => this.inner.rdpmc(cpu, index));
  }
}

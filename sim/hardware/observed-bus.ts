import type { Observable } from 'rxjs';
import type { Clock, CpuidResult, FullBus, Pmi } from '../../pmu/bus/bus';
import { performTapped, tappedBus, type TrafficListener } from '../../pmu/bus/tapped-bus';
import type { MachineBus } from './simulated-bus';
import type { TrafficStream } from './traffic-stream';

/** The bus that software sees. While nobody listens to the traffic, a call goes straight to the model, for speed. */
export class ObservedBus implements MachineBus {
  readonly clock: Clock;
  readonly pmi: Observable<Pmi>;
  private readonly emit: TrafficListener;
  private tapped: FullBus | undefined;

  /** @param agent who uses the bus, if not the software under test */
  constructor(
    private readonly inner: MachineBus,
    private readonly stream: TrafficStream,
    agent?: string,
  ) {
    this.clock = inner.clock;
    this.pmi = inner.pmi;
    this.emit = (traffic) => stream.emit(agent === undefined ? traffic : { agent, ...traffic });
  }

  private get bus(): FullBus {
    return this.stream.isObserved ? (this.tapped ??= tappedBus(this.inner, this.emit)) : this.inner;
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

  writeMmio(address: bigint | number, value: bigint | number): void {
    this.bus.writeMmio(address, value);
  }

  readMmio64(address: bigint | number): bigint {
    return this.bus.readMmio64(address);
  }

  writeMmio64(address: bigint | number, value: bigint | number): void {
    this.bus.writeMmio64(address, value);
  }

  rdpmc(cpu: number, index: number): bigint {
    if (!this.stream.isObserved) return this.inner.rdpmc(cpu, index);
    return performTapped(this.inner, this.emit, { kind: 'read', space: 'rdpmc', cpu, index });
  }
}

import { type Observable, share, tap } from 'rxjs';
import { registerValue } from '../../base/numbers';
import { type Bus, BusError, type Clock, type CpuidResult, type Pmi } from './bus';
import type { Target } from './target';
import type { Traffic } from './traffic';

/** Any bus, with a listener that hears each access once it is over. Bad arguments never reach a bus, so it hears none. */
export class TappedBus implements Bus {
  readonly clock: Clock;
  readonly pmi?: Observable<Pmi>;

  constructor(
    private readonly inner: Bus,
    private readonly listener: (traffic: Traffic) => void,
  ) {
    this.clock = inner.clock;
    this.pmi = inner.pmi?.pipe(
      tap(({ cpu }) => listener({ kind: 'pmi', timeNs: this.clock.nowNs(), cpu })),
      share(),
    );
  }

  onlineCpus(): readonly number[] {
    const cpus = this.inner.onlineCpus();
    this.listener({ kind: 'online-cpus', timeNs: this.clock.nowNs(), cpus });
    return cpus;
  }

  pciFunctions(): readonly string[] {
    const pciFunctions = this.inner.pciFunctions();
    this.listener({ kind: 'pci-functions', timeNs: this.clock.nowNs(), pciFunctions });
    return pciFunctions;
  }

  cpuid(cpu: number, leaf: number, subleaf = 0): CpuidResult {
    const query = { kind: 'cpuid', cpu, leaf, subleaf } as const;
    const result = this.attempt(query, () => this.inner.cpuid(cpu, leaf, subleaf));
    this.listener({ ...query, timeNs: this.clock.nowNs(), result });
    return result;
  }

  readMsr(cpu: number, address: number): bigint {
    return this.read({ space: 'msr', cpu, address }, () => this.inner.readMsr(cpu, address));
  }

  writeMsr(cpu: number, address: number, value: bigint | number): void {
    this.write({ space: 'msr', cpu, address }, value, () => this.inner.writeMsr(cpu, address, value));
  }

  readPci(pciFunction: string, offset: number): bigint {
    return this.read({ space: 'pci', pciFunction, offset }, () => this.inner.readPci(pciFunction, offset));
  }

  writePci(pciFunction: string, offset: number, value: bigint | number): void {
    this.write({ space: 'pci', pciFunction, offset }, value, () => this.inner.writePci(pciFunction, offset, value));
  }

  readMmio(address: bigint | number): bigint {
    return this.read({ space: 'mmio', address: registerValue(address, 64) }, () => this.inner.readMmio(address));
  }

  /** For a read that the `Bus` has no method for, such as RDPMC. */
  read(target: Target, access: () => bigint): bigint {
    const value = this.attempt({ kind: 'read', ...target }, access);
    this.listener({ kind: 'read', timeNs: this.clock.nowNs(), ...target, value });
    return value;
  }

  private write(target: Target, given: bigint | number, access: () => void): void {
    const transfer = {
      kind: 'write',
      ...target,
      value: registerValue(given, target.space === 'pci' ? 32 : 64),
    } as const;
    this.attempt(transfer, access);
    this.listener({ ...transfer, timeNs: this.clock.nowNs() });
  }

  private attempt<T>(traffic: Extract<Traffic, { error?: unknown }>, access: () => T): T {
    try {
      return access();
    } catch (error) {
      if (error instanceof BusError) this.listener({ ...traffic, timeNs: this.clock.nowNs(), error: error.code });
      throw error;
    }
  }
}

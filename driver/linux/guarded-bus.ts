import { hex, registerValue } from '../../base/numbers';
import type { Bus, Clock, CpuidResult } from '../../pmu/bus/bus';
import { DriverError } from '../../base/driver-error';
import { type Address, describeAddress, readAt, type Register, type WritableRegisters } from './writable';

/** A bus that refuses every write but those to the counters of the part that CPUID names. It has no interrupts. */
export abstract class GuardedBus implements Bus {
  constructor(
    protected readonly inner: Bus,
    protected readonly writable: WritableRegisters,
    readonly clock: Clock = inner.clock,
  ) {}

  protected abstract read(at: Address): bigint;

  /** Called only for a write that is allowed. */
  protected abstract write(at: Address, value: bigint, register: Register): void;

  onlineCpus(): readonly number[] {
    return this.inner.onlineCpus();
  }

  pciFunctions(): readonly string[] {
    return this.inner.pciFunctions();
  }

  cpuid(cpu: number, leaf: number, subleaf?: number): CpuidResult {
    return this.inner.cpuid(cpu, leaf, subleaf);
  }

  readMsr(cpu: number, address: number): bigint {
    return this.read({ cpu, address });
  }

  writeMsr(cpu: number, address: number, value: bigint | number): void {
    this.guard({ cpu, address }, registerValue(value, 64));
  }

  readPci(pciFunction: string, address: number): bigint {
    return this.read({ pciFunction, address });
  }

  writePci(pciFunction: string, address: number, value: bigint | number): void {
    this.guard({ pciFunction, address }, registerValue(value, 32));
  }

  readMmio(address: bigint | number): bigint {
    return this.inner.readMmio(address);
  }

  private guard(at: Address, value: bigint): void {
    const register = this.writable.find(at);
    const refuse = (why: string): DriverError => new DriverError(`refusing to write ${describeAddress(at)}: ${why}`);
    if (!register) throw refuse(`it is no counter register of this ${this.writable.machine.part.title} machine`);
    const { only, def } = register;
    if (only !== undefined && ((readAt(this, at) ^ value) & ~only) !== 0n)
      throw refuse(`only the bits ${hex(only)} of ${def.name} concern counters`);
    this.write(at, value, register);
  }
}

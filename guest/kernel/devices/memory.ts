import { range } from '../../../base/collections';
import { BusError } from '../../../pmu/bus/bus';
import type { SimulatedMachine } from '../../../sim';
import { ints } from '../abi/bytes';
import { deviceNumbers } from '../abi/device-numbers';
import { Errno } from '../abi/errno';
import { configAddressOf } from '../sysfs/mcfg';
import type { Task } from '../task';
import type { Mapping, VirtualFile } from '../virtual-file';
import { readConfig, writeConfig } from './pci';

const DWORD = 4n;

/**
 * /dev/mem as under STRICT_DEVMEM, with device memory only: the memory controllers' registers, and the windows
 * of PCI configuration space that the MCFG table announces.
 */
export class MemoryFile implements VirtualFile {
  readonly name = '/dev/mem';
  readonly device = [deviceNumbers.memory, 1] as const;
  readonly permissions = 0o640;

  constructor(private readonly machine: SimulatedMachine) {}

  open(): void {
    if (this.machine.faults.has('lockdown')) throw new Errno('EPERM');
  }

  /** A mapping holds no data. Each access to it must fault, and whoever runs the program then calls `load` or `store`. */
  mmap(_task: Task, { offset, bytes }: Mapping): void {
    this.refuseOutside(offset, BigInt(bytes));
  }

  read(_task: Task, bytes: number, position: bigint): Uint8Array {
    this.refuseOutside(position, BigInt(bytes));
    return this.load(position, bytes);
  }

  write(_task: Task, data: Buffer, position: bigint): number {
    this.refuseOutside(position, BigInt(data.length));
    this.store(position, data);
    return data.length;
  }

  /** Reads device memory in aligned dwords, lowest address first. A PCI function that is absent reads as all ones. */
  load(address: bigint, bytes: number): Uint8Array {
    const { bus } = this.machine;
    if (this.isWideRegister(address, bytes)) return Buffer.from(BigUint64Array.of(bus.readMmio64(address)).buffer);
    const skip = Number(address % DWORD);
    const dwords = range(Math.ceil((skip + bytes) / Number(DWORD))).map((index) => {
      const at = address - BigInt(skip) + BigInt(index) * DWORD;
      if (!configAddressOf(at)) return ints(bus.readMmio(at));
      return this.inConfig(at, (name, offset) => readConfig(bus, name, offset, Number(DWORD))) ?? ints(-1);
    });
    return Buffer.concat(dwords).subarray(skip, skip + bytes);
  }

  /** A memory controller takes whole, aligned dwords, and ignores anything smaller. */
  store(address: bigint, data: Buffer): void {
    const { bus } = this.machine;
    if (configAddressOf(address)) this.inConfig(address, (name, offset) => writeConfig(bus, name, offset, data));
    else if (this.isWideRegister(address, data.length)) bus.writeMmio64(address, data.readBigUInt64LE());
    else if (address % DWORD === 0n)
      for (let at = 0; at + 4 <= data.length; at += 4) bus.writeMmio(address + BigInt(at), data.readUInt32LE(at));
  }

  private isWideRegister(address: bigint, bytes: number): boolean {
    const found = bytes === 8 ? this.machine.spec.map.mmioDword(address) : undefined;
    return found?.shift === 0 && found.def.layout.width === 64;
  }

  /** Returns undefined if no PCI function answers at the address. Tools scan the window, so that is no faulty access. */
  private inConfig<T>(address: bigint, access: (pciFunction: string, offset: bigint) => T): T | undefined {
    const place = configAddressOf(address);
    try {
      return place && this.machine.spec.map.pciFunction(place.pciFunction) && access(place.pciFunction, place.offset);
    } catch (error) {
      if (error instanceof BusError && error.code === 'ENOENT') return undefined;
      throw error;
    }
  }

  private refuseOutside(address: bigint, bytes: bigint): void {
    const window = this.machine.spec.map.windowAt(address);
    if (window && address + bytes <= window.base + window.bytes) return;
    const [first, last] = [address, address + bytes - 1n].map((each) => configAddressOf(each)?.segment);
    if (first === undefined || first !== last) throw new Errno('EPERM');
  }
}

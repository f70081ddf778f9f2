import { range } from '../../../base/collections';
import type { SimulatedMachine } from '../../../sim';
import { ints } from '../abi/bytes';
import { deviceNumbers } from '../abi/device-numbers';
import { Errno } from '../abi/errno';
import type { Task } from '../task';
import type { Mapping, VirtualFile } from '../virtual-file';

const DWORD = 4n;

/** /dev/mem as under STRICT_DEVMEM, with device memory only. The modelled registers there ignore writes. */
export class MemoryFile implements VirtualFile {
  readonly name = '/dev/mem';
  readonly device = [deviceNumbers.memory, 1] as const;
  readonly permissions = 0o640;

  constructor(private readonly machine: SimulatedMachine) {}

  open(): void {
    if (this.machine.faults.has('lockdown')) throw new Errno('EPERM');
  }

  /** A mapping holds no data. Each access to it must fault, and whoever runs the program then calls `load`. */
  mmap(_task: Task, { offset, bytes }: Mapping): void {
    this.refuseOutside(offset, BigInt(bytes));
  }

  read(_task: Task, bytes: number, position: bigint): Uint8Array {
    this.refuseOutside(position, BigInt(bytes));
    return this.load(position, bytes);
  }

  write(_task: Task, data: Buffer, position: bigint): number {
    this.refuseOutside(position, BigInt(data.length));
    return data.length;
  }

  /** Reads device memory in aligned dwords, lowest address first. */
  load(address: bigint, bytes: number): Uint8Array {
    const skip = Number(address % DWORD);
    const first = address - BigInt(skip);
    const dwords = range(Math.ceil((skip + bytes) / Number(DWORD))).map((index) =>
      ints(this.machine.bus.readMmio(first + BigInt(index) * DWORD)),
    );
    return Buffer.concat(dwords).subarray(skip, skip + bytes);
  }

  private refuseOutside(address: bigint, bytes: bigint): void {
    const window = this.machine.spec.memoryWindow;
    if (!window || address < window.base || address + bytes > window.base + window.bytes) throw new Errno('EPERM');
  }
}

import { range } from '../../../base/collections';
import type { SimulatedMachine } from '../../../sim/machine';
import type { Call, Outcome } from '../../exec/call';
import { calls } from '../../exec/call-numbers';
import { ints } from '../../exec/channel/bytes';
import { Errno } from '../errno';
import type { Task } from '../extension';
import { deviceNumbers } from '../../exec/files/host-guard';
import type { ServedFile } from '../../exec/files/served-file';

const DWORD = 4n;

/** /dev/mem, with STRICT_DEVMEM: device memory alone. The model's registers there are read-only, and ignore writes. */
export class MemoryFile implements ServedFile {
  readonly name = '/dev/mem';
  readonly device = [deviceNumbers.memory, 1] as const;
  readonly permissions = 0o640;

  constructor(private readonly machine: SimulatedMachine) {}

  open(): void {
    if (this.machine.faults.has('lockdown')) throw new Errno('EPERM');
  }

  /** The placeholder is mapped as it is: empty. So every access that the mapping permits is a SIGBUS, and we hear of it. */
  intercept(call: Call): Outcome {
    if (call.number !== calls.mmap) return undefined;
    this.refuseOutside(call.arg(5), call.arg(1));
    return {};
  }

  read(_task: Task, bytes: number, position: bigint): Uint8Array {
    this.refuseOutside(position, BigInt(bytes));
    return this.load(position, bytes);
  }

  write(_task: Task, data: Buffer, position: bigint): number {
    this.refuseOutside(position, BigInt(data.length));
    return data.length;
  }

  /** In aligned dwords, low first. */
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

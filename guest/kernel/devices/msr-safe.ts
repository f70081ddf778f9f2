import { writeFileSync } from 'node:fs';
import { range } from '../../../base/collections';
import { InputError } from '../../../base/input/input-error';
import { lowBits } from '../../../base/numbers';
import { type Allowlist, allowlistLine, readAllowlist } from '../../../pmu/allowlist';
import type { SimulatedMachine } from '../../../sim';
import { longs, low32 } from '../abi/bytes';
import { Errno, failure, failureFor } from '../abi/errno';
import { asVirtualFile } from '../machine-files';
import type { Task } from '../task';
import type { VirtualFile } from '../virtual-file';
import { MSR_BYTES } from './msr';

const VERSION = '1.7.0';
/** The module's major numbers are allocated dynamically, so any free ones will do. */
const majors = { msr: 240, batch: 241, allowlist: 242, version: 243 } as const;
const X86_IOC_MSR_BATCH = 0xc010_63a2;
const operation = { bytes: 32, cpu: 0, isRead: 2, error: 4, msr: 8, data: 16, mask: 24 } as const;
/** kmalloc's limit. */
const LONGEST_BATCH_BYTES = 4 * 2 ** 20;
const EVERY_BIT = lowBits(64);

/** The files of LLNL's msr-safe module. */
export class MsrSafe {
  private loaded: Allowlist | undefined;

  /** `tempFile` holds an allowlist that the program has written, while it is parsed. */
  constructor(
    private readonly machine: SimulatedMachine,
    private readonly tempFile: string,
  ) {}

  /** The list of the `allowlist` fault comes first, and the bus enforces it. With no list, every access is allowed. */
  private get list(): Allowlist | undefined {
    return this.machine.faults.allowlist ?? this.loaded;
  }

  private get shownList(): Allowlist {
    const msrs = this.machine.spec.registers.filter(({ space }) => !space);
    return this.list ?? new Map(msrs.map(({ address }) => [address, EVERY_BIT]));
  }

  fileOf(cpu: number): VirtualFile {
    const refuseOtherSize = (bytes: number): void => {
      if (bytes !== MSR_BYTES) throw new Errno('EINVAL');
    };
    return {
      name: `/dev/cpu/${cpu}/msr_safe`,
      device: [majors.msr, cpu],
      stride: () => 0,
      read: (_task, bytes, position) => {
        refuseOtherSize(bytes);
        return longs(this.read(cpu, low32(position)));
      },
      write: (_task, data, position) => {
        refuseOtherSize(data.length);
        this.write(cpu, low32(position), data.readBigUInt64LE());
        return MSR_BYTES;
      },
    };
  }

  sharedFiles(): VirtualFile[] {
    const read = (): string =>
      ['#MSR       Write mask        ', ...[...this.shownList].map((entry) => allowlistLine(...entry)), ''].join('\n');
    const write = this.machine.faults.allowlist ? undefined : (text: string): void => this.load(text);
    return [
      { ...asVirtualFile('/dev/cpu/msr_allowlist', { read, write }), device: [majors.allowlist, 0] },
      { ...asVirtualFile('/dev/cpu/msr_safe_version', { read: () => `${VERSION}\0` }), device: [majors.version, 0] },
      {
        name: '/dev/cpu/msr_batch',
        device: [majors.batch, 0],
        ioctl: (task, request, argument) => this.batch(task, request, argument),
      },
    ];
  }

  private load(text: string): void {
    writeFileSync(this.tempFile, text);
    try {
      this.loaded = readAllowlist(this.tempFile);
    } catch (error) {
      throw error instanceof InputError ? new Errno('EINVAL') : error;
    }
  }

  private maskOf(address: number, writing: boolean): bigint {
    const mask = this.loaded ? this.loaded.get(address) : EVERY_BIT;
    if (mask === undefined || (writing && mask === 0n)) throw new Errno('EACCES');
    return mask;
  }

  private read(cpu: number, address: number): bigint {
    this.maskOf(address, false);
    return this.machine.bus.readMsr(cpu, address);
  }

  private write(cpu: number, address: number, value: bigint): void {
    const mask = this.maskOf(address, true);
    const kept = mask === EVERY_BIT ? 0n : this.machine.registers.readMsr(cpu, address) & ~mask;
    this.machine.bus.writeMsr(cpu, address, kept | (value & mask));
  }

  /** If the allowlist forbids any operation of the batch, none is performed. */
  private batch(task: Task, request: number, argument: bigint): number {
    if (request !== X86_IOC_MSR_BATCH) throw new Errno('ENOTTY');
    const header = task.read(argument, 16);
    const [count, address] = [header.readUInt32LE(), header.readBigUInt64LE(8)];
    if (count === 0) throw new Errno('EINVAL');
    if (count * operation.bytes > LONGEST_BATCH_BYTES) throw new Errno('E2BIG');
    const bytes = task.read(address, count * operation.bytes);
    const operations = range(count).map((index) => bytes.subarray(index * operation.bytes));
    const lastError = (step: (fields: Buffer) => bigint): number =>
      operations.reduce((last, fields) => {
        const error = Number(step(fields));
        fields.writeInt32LE(error, operation.error);
        return error || last;
      }, 0);
    const online = new Set(this.machine.faults.bus.onlineCpus());
    const result = lastError((fields) => this.permit(fields, online)) || lastError((fields) => this.perform(fields));
    task.write(address, bytes);
    return result;
  }

  private permit(fields: Buffer, online: ReadonlySet<number>): bigint {
    if (!online.has(fields.readUInt16LE(operation.cpu))) return failure('ENXIO');
    const mask = this.list ? this.list.get(fields.readUInt32LE(operation.msr)) : EVERY_BIT;
    if (mask === undefined) return failure('EACCES');
    fields.writeBigUInt64LE(mask, operation.mask);
    return mask === 0n && !fields.readUInt16LE(operation.isRead) ? failure('EROFS') : 0n;
  }

  private perform(fields: Buffer): bigint {
    const [cpu, address] = [fields.readUInt16LE(operation.cpu), fields.readUInt32LE(operation.msr)];
    try {
      if (fields.readUInt16LE(operation.isRead)) fields.writeBigUInt64LE(this.read(cpu, address), operation.data);
      else this.write(cpu, address, fields.readBigUInt64LE(operation.data));
      return 0n;
    } catch (error) {
      return failureFor(error);
    }
  }
}

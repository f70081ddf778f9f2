import { cached } from '../../base/collections';
import { errorCode } from '../../base/input/text-file';
import { DriverError } from '../../base/driver-error';
import { TooManyFilesError } from './host-errors';
import { type DeviceFileKind, toBusError } from './refusals';
import type { Mode, System } from './system';

export interface DeviceFile {
  readonly device: DeviceFileKind;
  readonly path: string;
  readonly descriptor: number;
  readonly mode: Mode;
}

/** Open device files, by path. Each stays open, so that restoring a register never needs a free descriptor. */
export class DeviceFiles {
  private readonly files = new Map<string, DeviceFile>();
  private isClosed = false;

  constructor(
    private readonly system: System,
    private readonly mode: Mode,
  ) {}

  /** Memory is opened for writing only once there is something to write, and then apart from the file that is read. */
  get(device: DeviceFileKind, path: string, toWrite = device !== 'cpuid' && device !== 'memory'): DeviceFile {
    return cached(this.files, `${path} ${toWrite}`, () => this.open(device, path, toWrite));
  }

  /** Only discovery needs the CPUID files. Returns whether any were open. */
  closeCpuidFiles(): boolean {
    const idle = [...this.files].filter(([, { device }]) => device === 'cpuid');
    for (const [key, file] of idle) this.closeFile(key, file);
    return idle.length > 0;
  }

  close(): void {
    this.isClosed = true;
    for (const [key, file] of this.files) this.closeFile(key, file);
  }

  private closeFile(key: string, { descriptor }: DeviceFile): void {
    this.files.delete(key);
    this.system.close(descriptor);
  }

  /** A file that may not be written is opened for reading, which is enough for the free-running counters. */
  private open(device: DeviceFileKind, path: string, toWrite: boolean): DeviceFile {
    if (this.isClosed) throw new DriverError('the host has been closed');
    const writes = this.mode === 'write' && toWrite && this.system.mayWrite(path);
    const mode = writes ? 'write' : 'read';
    try {
      return { device, path, mode, descriptor: this.system.open(path, mode) };
    } catch (error) {
      if (errorCode(error) !== 'EMFILE') throw toBusError(this.system, device, 'open', path, error);
      if (this.closeCpuidFiles()) return this.open(device, path, toWrite);
      throw new TooManyFilesError(path);
    }
  }
}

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

  get(device: DeviceFileKind, path: string): DeviceFile {
    return cached(this.files, path, () => this.open(device, path));
  }

  /** Only discovery needs the CPUID files. Returns whether any were open. */
  closeCpuidFiles(): boolean {
    const idle = [...this.files.values()].filter(({ device }) => device === 'cpuid');
    for (const file of idle) this.closeFile(file);
    return idle.length > 0;
  }

  close(): void {
    this.isClosed = true;
    for (const file of this.files.values()) this.closeFile(file);
  }

  private closeFile({ path, descriptor }: DeviceFile): void {
    this.files.delete(path);
    this.system.close(descriptor);
  }

  /** A file that may not be written is opened for reading, which is enough for the free-running counters. */
  private open(device: DeviceFileKind, path: string): DeviceFile {
    if (this.isClosed) throw new DriverError('the host has been closed');
    const writes = this.mode === 'write' && device !== 'cpuid' && device !== 'memory' && this.system.mayWrite(path);
    const mode = writes ? 'write' : 'read';
    try {
      return { device, path, mode, descriptor: this.system.open(path, mode) };
    } catch (error) {
      if (errorCode(error) !== 'EMFILE') throw toBusError(this.system, device, 'open', path, error);
      if (this.closeCpuidFiles()) return this.open(device, path);
      throw new TooManyFilesError(path);
    }
  }
}

import {
  chmodSync,
  closeSync,
  constants,
  fchmodSync,
  fstatSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  rmSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../../base/collections';
import { errorCode } from '../../../base/input/text-file';
import { bytePath, cString } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import { atFlags } from '../../kernel/abi/flags';
import type { SharedMemory, VirtualFile } from '../../kernel/virtual-file';
import type { Channel } from '../channel/channel';
import { CommandKind } from '../channel/protocol';
import type { ForwardedCall } from '../syscalls/syscall';

/** The run's folder already keeps other users out. */
const OPEN_TO_ALL = 0o666;

/** A file that has no path, such as a perf event. It lives as long as its descriptors and mappings. */
export interface AnonymousFile {
  /** pmulab's own descriptor for the backing file. */
  readonly descriptor: number;
  /** The system call that opens the file in the program. */
  readonly openCall: ForwardedCall;
}

/**
 * Each `VirtualFile` has an empty file on the host, which the program really opens. A descriptor's link in /proc names
 * that backing file, so pmulab needs no table of descriptors to maintain through dup, fork and exec.
 */
export class BackingFiles {
  /** The prefix of every backing file's path. */
  readonly prefix: string;
  private readonly files = new Map<string, VirtualFile>();
  private readonly paths = new WeakMap<VirtualFile, string>();
  private readonly descriptors = new Map<VirtualFile, number>();
  private readonly releases = new Map<number, () => void>();
  private count = 0;

  constructor(
    private readonly folder: string,
    private readonly channel: Channel,
  ) {
    mkdirSync(folder);
    chmodSync(folder, 0o755);
    this.prefix = `${bytePath(folder)}/`;
  }

  at(link: string): VirtualFile | undefined {
    return this.files.get(link);
  }

  isAnonymous(file: VirtualFile): boolean {
    return this.descriptors.has(file);
  }

  pathOf(file: VirtualFile): string {
    return cached(this.paths, file, () => {
      const { path, descriptor } = this.create(file);
      if (file.size) ftruncateSync(descriptor, file.size);
      closeSync(descriptor);
      return bytePath(path);
    });
  }

  /** Pass `make` to create a backing file of another type, such as a FIFO. */
  anonymous(file: VirtualFile, flags: number, make?: (path: string) => void): AnonymousFile {
    const { path, descriptor } = this.create(file, make);
    const { value: watch } = this.channel.ask(CommandKind.Watch, 0, 0, 0, Buffer.from(path));
    const release = (): void => {
      file.release?.();
      this.releases.delete(watch);
      this.descriptors.delete(file);
      this.files.delete(bytePath(path));
      closeSync(descriptor);
      rmSync(path, { force: true });
    };
    this.descriptors.set(file, descriptor);
    this.releases.set(watch, release);
    if (watch < 0) {
      release();
      throw new Errno('ENFILE');
    }
    const openCall: ForwardedCall = {
      name: 'openat',
      args: [atFlags.workingDirectory, cString(bytePath(path)), constants.O_RDWR | flags],
      after(result): undefined {
        if (result < 0n) release();
      },
    };
    return { descriptor, openCall };
  }

  /** Writes to an anonymous file's backing file, which is what the program has mapped. */
  memoryOf(file: VirtualFile, bytes: number): SharedMemory {
    const grow = this.descriptors.get(file);
    if (grow !== undefined) ftruncateSync(grow, Math.max(bytes, fstatSync(grow).size));
    return {
      write: (offset, data) => {
        const descriptor = this.descriptors.get(file);
        if (descriptor !== undefined) writeSync(descriptor, data, 0, data.length, offset);
      },
    };
  }

  released(watch: number): void {
    this.releases.get(watch)?.();
  }

  releaseAll(): void {
    for (const release of [...this.releases.values()]) release();
  }

  private create(file: VirtualFile, make?: (path: string) => void): { path: string; descriptor: number } {
    const path = join(this.folder, String(this.count++));
    make?.(path);
    let descriptor;
    try {
      descriptor = openSync(path, constants.O_RDWR | constants.O_CREAT | constants.O_NONBLOCK);
    } catch (error) {
      throw errorCode(error) === 'EMFILE' ? new Errno('ENFILE') : error;
    }
    fchmodSync(descriptor, OPEN_TO_ALL);
    this.files.set(bytePath(path), file);
    return { path, descriptor };
  }
}

/*
 * An anonymous file, such as a perf event, has no path. The program holds the reading end of a FIFO in its place, so
 * the host's poll, select and epoll can wait for it: the FIFO is readable while it holds a byte, and hung up while
 * pmulab has closed its own end. A FIFO cannot be mapped, so mmap is redirected to a second, regular file.
 */
import { chmodSync, closeSync, constants, ftruncateSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { present, range } from '../../../base/collections';
import { errorCode } from '../../../base/input/text-file';
import { bytePath, cString } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import { atFlags, openFlags } from '../../kernel/abi/flags';
import type { Task } from '../../kernel/task';
import type { Mapping, Readiness, SharedMemory, VirtualFile } from '../../kernel/virtual-file';
import type { Channel } from '../channel/channel';
import { CommandKind } from '../channel/protocol';
import type { ForwardedCall } from '../syscalls/syscall';
import { type BackingFiles, OPEN_TO_ALL } from './backing-files';

const { O_CREAT, O_NONBLOCK, O_RDONLY, O_RDWR } = constants;
const MADV_DONTFORK = 10;
const LARGEST_MAPPING = 2 ** 31;
/** Making FIFOs takes a new process, so they are made in batches, which grow up to this size. */
const LARGEST_BATCH = 256;

interface MemoryFile {
  readonly path: string;
  readonly descriptor: number;
  mappings: number;
}

interface AnonymousFile {
  readonly path: string;
  /** pmulab's own end of the FIFO, unless the file is hung up. */
  fifo: number | undefined;
  readiness: Readiness;
  hasDescriptors: boolean;
  memory?: MemoryFile | undefined;
}

function openOurs(path: string): number {
  try {
    return openSync(path, O_RDWR | O_CREAT | O_NONBLOCK);
  } catch (error) {
    throw errorCode(error) === 'EMFILE' ? new Errno('ENFILE') : error;
  }
}

const opening = (path: string, flags: number): ForwardedCall => ({
  name: 'openat',
  args: [atFlags.workingDirectory, cString(bytePath(path)), flags],
});

/** The anonymous files. Each lives as long as its descriptors and mappings. */
export class AnonymousFiles {
  private readonly files = new Map<VirtualFile, AnonymousFile>();
  private readonly onClose = new Map<number, () => void>();
  private readonly spareFifos: string[] = [];

  /** @param onWake is called when a file has become readable or has hung up */
  constructor(
    private readonly backingFiles: BackingFiles,
    private readonly channel: Channel,
    private readonly makeFifos: (...paths: string[]) => void,
    private readonly onWake: () => void,
  ) {}

  get isEmpty(): boolean {
    return this.files.size === 0;
  }

  has(file: VirtualFile): boolean {
    return this.files.has(file);
  }

  /** The anonymous file behind a task's descriptor, if there is one. */
  at({ tid }: Task, descriptor: number): VirtualFile | undefined {
    const file = this.backingFiles.at(this.channel.readLink(`/proc/${tid}/fd/${descriptor}`) ?? '');
    return file && this.has(file) ? file : undefined;
  }

  /** Returns the system call that opens a new file in the program. */
  open(file: VirtualFile, flags: number): ForwardedCall {
    const path = this.newFifo();
    const state: AnonymousFile = { path, fifo: undefined, readiness: 'waiting', hasDescriptors: true };
    this.files.set(file, state);
    this.backingFiles.add(path, file);
    const closed = (): void => {
      state.hasDescriptors = false;
      this.releaseIfUnused(file);
    };
    try {
      state.fifo = openOurs(path);
      this.watch(path, false, closed);
    } catch (error) {
      closed();
      throw error;
    }
    const after = (result: bigint): undefined => {
      if (result < 0n) closed();
      else this.update(file);
    };
    return { ...opening(path, O_RDONLY | flags), after };
  }

  /** Makes the FIFO show what the file's `poll` now says. */
  update(file: VirtualFile): void {
    const [state, readiness] = [this.files.get(file), file.poll?.()];
    if (!state || !readiness || readiness === state.readiness) return;
    const fifo = (state.fifo ??= openOurs(state.path));
    if (state.readiness === 'readable') readSync(fifo, Buffer.alloc(1));
    if (readiness === 'readable') writeSync(fifo, Buffer.alloc(1));
    if (readiness === 'hungUp') closeSync(fifo);
    if (readiness === 'hungUp') state.fifo = undefined;
    state.readiness = readiness;
    if (readiness !== 'waiting') this.onWake();
  }

  /** pmulab's own end of the FIFO, for a file without `poll` whose data the program reads from the FIFO itself. */
  fifoOf(file: VirtualFile): number {
    return present(this.files.get(file)?.fifo);
  }

  /** Makes the task open the file's memory, map it and close it again. As in Linux, a child process does not inherit it. */
  map(task: Task, file: VirtualFile, mapping: Mapping): ForwardedCall {
    const state = present(this.files.get(file));
    if (mapping.bytes > LARGEST_MAPPING) throw new Errno('ENOMEM');
    const memory = (state.memory ??= this.newMemory(mapping.bytes));
    const unmapped = (): void => {
      if (--memory.mappings > 0) return this.watch(memory.path, true, unmapped);
      this.dropMemory(state);
      file.unmapped?.();
      this.releaseIfUnused(file);
    };
    memory.mappings++;
    try {
      file.mmap?.(task, mapping, sharedMemory(memory));
      this.watch(memory.path, true, unmapped);
    } catch (error) {
      unmapped();
      throw error;
    }
    const finish = (descriptor: bigint, address: bigint): ForwardedCall => {
      const close: ForwardedCall = { name: 'close', args: [descriptor], after: () => address };
      return address < 0n
        ? close
        : { name: 'madvise', args: [address, mapping.bytes, MADV_DONTFORK], after: () => close };
    };
    const after = (descriptor: bigint): ForwardedCall | undefined => {
      if (descriptor >= 0n) return { args: { 4: descriptor }, after: (address) => finish(descriptor, address) };
      unmapped();
      return undefined;
    };
    return { ...opening(memory.path, O_RDWR | openFlags.closeOnExec), after };
  }

  /** The supervisor has seen the last close of a watched file. */
  closed(watch: number): void {
    const action = this.onClose.get(watch);
    this.onClose.delete(watch);
    action?.();
  }

  releaseAll(): void {
    for (const file of [...this.files.keys()]) this.release(file);
  }

  private releaseIfUnused(file: VirtualFile): void {
    const state = this.files.get(file);
    if (state && !state.hasDescriptors && !state.memory) this.release(file);
  }

  private release(file: VirtualFile): void {
    const state = present(this.files.get(file));
    this.files.delete(file);
    file.release?.();
    this.dropMemory(state);
    if (state.fifo !== undefined) closeSync(state.fifo);
    this.backingFiles.remove(state.path);
  }

  /** Only one kind of close counts: pmulab writes to a FIFO, and a profiler reads each file that it finds mapped. */
  private watch(path: string, byWriter: boolean, action: () => void): void {
    const { value: watch } = this.channel.ask(CommandKind.Watch, 0, Number(byWriter), 0, Buffer.from(path));
    if (watch < 0) throw new Errno('ENFILE');
    this.onClose.set(watch, action);
  }

  private newFifo(): string {
    if (this.spareFifos.length === 0) {
      this.spareFifos.push(
        ...range(Math.min(16 + this.files.size, LARGEST_BATCH)).map(() => this.backingFiles.newPath()),
      );
      this.makeFifos(...this.spareFifos);
    }
    const path = present(this.spareFifos.pop());
    chmodSync(path, OPEN_TO_ALL);
    return path;
  }

  private newMemory(bytes: number): MemoryFile {
    const path = this.backingFiles.newPath();
    const descriptor = openOurs(path);
    chmodSync(path, OPEN_TO_ALL);
    ftruncateSync(descriptor, bytes);
    return { path, descriptor, mappings: 0 };
  }

  private dropMemory(state: AnonymousFile): void {
    if (!state.memory) return;
    closeSync(state.memory.descriptor);
    rmSync(state.memory.path);
    state.memory = undefined;
  }
}

const sharedMemory = ({ descriptor }: MemoryFile): SharedMemory => ({
  read(offset, bytes) {
    // Node's pool saves an allocation for each sample.
    const data = Buffer.allocUnsafe(bytes);
    return data.fill(0, readSync(descriptor, data, 0, bytes, offset));
  },
  write: (offset, data) => void writeSync(descriptor, data, 0, data.length, offset),
});

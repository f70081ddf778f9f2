import type { SimulatedMachine } from '../../sim/machine';
import type { MachineFiles } from './machine-files';

/** One thread of the program. It is the same object for as long as the thread lives. */
export interface Task {
  readonly tid: number;
  /** Its process. */
  readonly pid: number;
  /** The simulated CPUs that it may run on, in order. */
  readonly affinity: readonly number[];
  /** The one that it is on. It stays there until its affinity forbids that, and then goes to the lowest allowed. */
  readonly cpu: number;
  /** Puts it on another CPU of its affinity. */
  moveTo(cpu: number): void;
  /** Its memory, while one of its calls is being served. A bad address makes the call fail with EFAULT. */
  read(address: bigint, bytes: number): Buffer;
  write(address: bigint, data: Uint8Array): void;
}

/** What stands behind a descriptor. Its copies, by dup or fork, share it. A method throws an `Errno` to fail. */
export interface VirtualFile {
  /** What /proc/PID/fd shows, such as `anon_inode:[perf_event]`. */
  readonly name: string;
  /** At most `bytes` bytes. Without this method, a read gives EINVAL. */
  read?(task: Task, bytes: number): Uint8Array;
  /** Gives the number of bytes taken. Without this method, EINVAL. */
  write?(task: Task, data: Buffer): number;
  /** Without this method, ENOTTY. */
  ioctl?(task: Task, request: number, argument: bigint): number;
  /** Accepts a mapping, or throws. Without this method, ENODEV. `memory` sets what all its mappings show, from now on. */
  mmap?(task: Task, mapping: Mapping, memory: SharedMemory): void;
  /** The last descriptor and the last mapping are gone: by close, munmap, exec or exit. */
  release?(): void;
}

export interface Mapping {
  readonly bytes: number;
  readonly offset: bigint;
  readonly writable: boolean;
  readonly shared: boolean;
}

export interface SharedMemory {
  write(offset: number, data: Uint8Array): void;
}

/** A system call's result; or a new descriptor, whose number is the result; or `undefined`, to let the kernel serve it. */
export type Answer = number | bigint | { readonly open: VirtualFile; readonly closeOnExec: boolean } | undefined;

/** A call's six arguments, unsigned. `BigInt.asIntN(32, …)` gives a C int. */
export type Arguments = readonly [bigint, bigint, bigint, bigint, bigint, bigint];

/** More of a kernel for the program. The machine's clock is up to date whenever one of these is called. */
export interface Extension {
  readonly files?: MachineFiles;
  /** By x86-64 system call number. A handler throws an `Errno` to fail. */
  readonly calls?: Readonly<Record<number, (task: Task, args: Arguments) => Answer>>;
  /** Before a new thread or process runs. The first task has no parent. */
  started?(task: Task, parent: Task | undefined): void;
  /** After a successful exec, before the new program runs. */
  executed?(task: Task): void;
  /** Its `cpu` has changed. */
  moved?(task: Task, from: number): void;
  /** Before its parent can learn of it. */
  ended?(task: Task): void;
  /** Called before each RDPMC, which raises SIGSEGV if this gives false. */
  allowsRdpmc?(task: Task): boolean;
  /** The run is over: every task has ended and every file is released. */
  close?(): void;
}

/** What an extension may ask of the run. */
export interface Kernel {
  readonly machine: SimulatedMachine;
  /** The living task with this thread ID. */
  task(tid: number): Task | undefined;
  /** What is behind a task's descriptor, if an extension opened it. */
  fileAt(task: Task, descriptor: number): VirtualFile | undefined;
  /** Lets time pass, as the cost of a call. Otherwise calls take none. */
  spend(ns: bigint): void;
}

import type { SimulatedMachine } from '../../sim';
import type { SyscallName } from './abi/syscall-numbers';
import type { MachineFiles } from './machine-files';
import type { Task } from './task';
import type { VirtualFile } from './virtual-file';

/** A return value, or a file to open as a new descriptor, or `undefined` if the subsystem does not handle the call. */
export type SyscallResult = number | bigint | { readonly open: VirtualFile; readonly closeOnExec: boolean } | undefined;

/** The six arguments of a system call, unsigned. `BigInt.asIntN(32, …)` converts one to a C int. */
export type SyscallArgs = readonly [bigint, bigint, bigint, bigint, bigint, bigint];

/** An optional part of the kernel, such as perf. The machine's clock is up to date whenever a method is called. */
export interface Subsystem {
  readonly files?: MachineFiles;
  /** A handler throws an `Errno` to fail the call. */
  readonly calls?: Partial<Record<SyscallName, (task: Task, args: SyscallArgs) => SyscallResult>>;
  /** Called before a new thread or process runs. The first task has no parent. */
  started?(task: Task, parent: Task | undefined): void;
  /** Called after a successful execve, before the new program runs. */
  executed?(task: Task): void;
  /** Called after the task's `cpu` has changed. */
  moved?(task: Task): void;
  /** Called after the task's `isRunning` has changed. A task leaves a CPU before the next one enters it. */
  switched?(task: Task): void;
  /** Called when a task has exited, before its parent can learn of that. */
  ended?(task: Task): void;
  /** Called before each RDPMC. If this returns false, the instruction raises SIGSEGV. */
  allowsRdpmc?(task: Task): boolean;
}

/** The services that a subsystem needs from whatever runs the program. */
export interface Kernel {
  readonly machine: SimulatedMachine;
  task(tid: number): Task | undefined;
  /** The anonymous file behind a task's descriptor, if there is one. */
  fileAt(task: Task, descriptor: number): VirtualFile | undefined;
  /** Advances simulated time, as the cost of a system call. Otherwise calls take no time. */
  spend(ns: bigint): void;
}

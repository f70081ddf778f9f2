import type { SimulatedMachine } from '../../sim';
import type { MachineFiles } from './machine-files';
import type { Task } from './task';
import type { VirtualFile } from './virtual-file';

/** A system call's result; or a new descriptor, whose number is the result; or `undefined`, to let the kernel serve it. */
export type SyscallResult = number | bigint | { readonly open: VirtualFile; readonly closeOnExec: boolean } | undefined;

/** A call's six arguments, unsigned. `BigInt.asIntN(32, …)` gives a C int. */
export type SyscallArgs = readonly [bigint, bigint, bigint, bigint, bigint, bigint];

/** More of a kernel for the program. The machine's clock is up to date whenever one of these is called. */
export interface Subsystem {
  readonly files?: MachineFiles;
  /** By x86-64 system call number. A handler throws an `Errno` to fail. */
  readonly calls?: Readonly<Record<number, (task: Task, args: SyscallArgs) => SyscallResult>>;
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

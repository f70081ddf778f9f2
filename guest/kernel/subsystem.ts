import type { SimulatedMachine } from '../../sim';
import type { PollReason } from './abi/siginfo';
import type { SyscallName } from './abi/syscall-numbers';
import type { MachineFiles } from './machine-files';
import type { MemoryArea, PageFault, Task } from './task';
import type { VirtualFile } from './virtual-file';

/** A return value, or a file to open as a new descriptor, or `undefined` if the subsystem does not handle the call. */
export type SyscallResult = number | bigint | { readonly open: VirtualFile; readonly closeOnExec: boolean } | undefined;

/** The six arguments of a system call, unsigned. `BigInt.asIntN(32, …)` converts one to a C int. */
export type SyscallArgs = readonly [bigint, bigint, bigint, bigint, bigint, bigint];

export type SwitchReason = 'sleep' | 'preemption' | 'exit';

/** An optional part of the kernel, such as perf. The machine's clock is up to date whenever a method is called. */
export interface Subsystem {
  readonly files?: MachineFiles;
  /** A handler throws an `Errno` to fail the call. */
  readonly calls?: Partial<Record<SyscallName, (task: Task, args: SyscallArgs) => SyscallResult>>;
  /** The numbers of the capabilities that the program lacks, although it is root. */
  readonly withheldCapabilities?: readonly number[];
  /** Whether the mere passing of time may wake a task, or signal it. */
  isSampling?(): boolean;
  /** Called before a new thread or process runs. The first task has no parent. */
  started?(task: Task, parent: Task | undefined): void;
  /** Called after a successful execve, before the new program runs. */
  executed?(task: Task): void;
  /** Called after `caller` has changed the name of `task`, which is itself or another of its process's threads. */
  renamed?(caller: Task, task: Task): void;
  /** Whether `mapped` should be called for a task's code, or for its data. Finding the areas is slow. */
  wantsMappings?(task: Task, isCode: boolean): boolean;
  /** Called after memory was mapped or its protection changed, with the areas concerned. */
  mapped?(task: Task, areas: readonly MemoryArea[]): void;
  /** Called after the task's `cpu` has changed. */
  moved?(task: Task): void;
  /** Called after the task's `isRunning` has changed. A task leaves a CPU before the next one enters it. */
  switched?(task: Task, reasonForLeaving?: SwitchReason): void;
  /** Called some time after page faults or, while `samplesPageFaults` is true, right after each. */
  faulted?(task: Task, fault: PageFault): void;
  samplesPageFaults?(): boolean;
  /** Called when a task has exited, before its parent can learn of that. */
  ended?(task: Task): void;
  /** Called before each RDPMC. If this returns false, the instruction raises SIGSEGV. */
  allowsRdpmc?(task: Task): boolean;
}

/** The services that a subsystem needs from whatever runs the program. */
export interface Kernel {
  readonly machine: SimulatedMachine;
  task(tid: number): Task | undefined;
  /** Whether this is a live task of the host that is no part of the run. */
  isHostTask(tid: number): boolean;
  /** The task that runs on a CPU now, if any. With a workload file, the ring is not known. */
  runningOn(cpu: number): { readonly task: Task | undefined; readonly ring?: 'user' | 'kernel' };
  /** The time on one of the program's clocks, or by default on the kernel's own, which in simulated time is CLOCK_MONOTONIC. */
  clockNs(id?: number): bigint;
  /** Says that the result of a file's `poll` may have changed. */
  wake(file: VirtualFile): void;
  /** Signals the file's owner, if the file has O_ASYNC. */
  signalOwner(file: VirtualFile, reason: PollReason): void;
  /** The anonymous file behind a task's descriptor, if there is one. */
  fileAt(task: Task, descriptor: number): VirtualFile | undefined;
  /** Advances simulated time, as the cost of a system call. Otherwise calls take no time. */
  spend(ns: bigint): void;
}

/** The registers that a sample can hold, by their bits in `sample_regs_user`. */
// prettier-ignore
export const sampledRegisters = [
  'rax', 'rbx', 'rcx', 'rdx', 'rsi', 'rdi', 'rbp', 'rsp', 'rip', 'eflags', 'cs', 'ss', 'ds', 'es', 'fs', 'gs',
  'r8', 'r9', 'r10', 'r11', 'r12', 'r13', 'r14', 'r15',
] as const;

export interface TaskRegisters {
  get(name: (typeof sampledRegisters)[number]): bigint;
}

/** One line of /proc/PID/maps. */
export interface MemoryArea {
  readonly start: bigint;
  readonly end: bigint;
  /** PROT_READ, PROT_WRITE and PROT_EXEC. */
  readonly protection: number;
  readonly isShared: boolean;
  readonly offset: bigint;
  readonly device: readonly [major: number, minor: number];
  readonly inode: bigint;
  /** Empty for anonymous memory. */
  readonly path: string;
}

/** `count` page faults, the first of which was on an access of `instruction` to `address`. */
export interface PageFault {
  readonly address: bigint;
  readonly instruction: bigint;
  readonly count: number;
}

/** One thread of the program. The same object stands for the thread as long as it lives. */
export interface Task {
  readonly tid: number;
  /** The ID of the task's process. */
  readonly pid: number;
  /** The simulated CPUs on which the task may run, in ascending order. */
  readonly affinity: readonly number[];
  /** The task's current CPU. If a new affinity excludes it, the task moves to the lowest CPU that is allowed. */
  readonly cpu: number;
  /** False while the task sleeps or waits for a CPU. That happens only with the workload `program`. */
  readonly isRunning: boolean;
  /** Moves the task to another CPU of its affinity. */
  moveTo(cpu: number): void;
  /** These access the task's memory during one of its system calls. A bad address fails the call with EFAULT. */
  read(address: bigint, bytes: number): Buffer;
  write(address: bigint, data: Uint8Array): void;
  /** Reads up to `bytes` bytes at any time, and stops at the first address that is not mapped. */
  readSome(address: bigint, bytes: number): Buffer;
  /** The registers in user mode, where the task is stopped. */
  registers(): TaskRegisters;
  /** The task's `comm`. */
  name(): string;
  /** Sends a signal to this thread. `info` is its `siginfo_t`. */
  signal(info: Buffer): void;
}

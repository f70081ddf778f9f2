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
}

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

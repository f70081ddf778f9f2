import type { Task } from './task';

/** A file that the kernel implements, like Linux's `file_operations`. A method throws an `Errno` to fail the call. */
export interface VirtualFile {
  /** What /proc/PID/fd shows, such as `/dev/mem` or `anon_inode:[perf_event]`. */
  readonly name: string;
  /** `stat` reports these three. */
  readonly permissions?: number;
  readonly device?: readonly [major: number, minor: number];
  readonly size?: number;
  /** Every open fails with EACCES, as if the file belonged to another user. */
  readonly isForbidden?: boolean;
  open?(): void;
  /** Returns at most `bytes` bytes. Without this method, a read fails with EINVAL. */
  read?(task: Task, bytes: number, position: bigint): Uint8Array;
  /** Returns the number of bytes written. Without this method, a write fails with EINVAL. */
  write?(task: Task, data: Buffer, position: bigint): number;
  /** How far a transfer of `bytes` bytes moves the file offset. The default is `bytes`. */
  stride?(bytes: number): number;
  /** Without this method, an ioctl fails with ENOTTY. */
  ioctl?(task: Task, request: number, argument: bigint): number;
  /** Without this method, mmap fails with ENODEV. An anonymous file gets the `memory` that its mappings show. */
  mmap?(task: Task, mapping: Mapping, memory?: SharedMemory): void;
  /** Called when the last mapping of an anonymous file is gone. The next mapping gets fresh memory. */
  unmapped?(): void;
  /** What `poll`, `select` and `epoll` report of an anonymous file. */
  poll?(): Readiness;
  /** Called when one of those calls has reported the file as readable. */
  polled?(): void;
  /** Called when the last descriptor and the last mapping of an anonymous file are gone. */
  release?(): void;
}

export type Readiness = 'waiting' | 'readable' | 'hungUp';

export interface Mapping {
  readonly bytes: number;
  readonly offset: bigint;
  readonly writable: boolean;
  readonly shared: boolean;
}

export interface SharedMemory {
  read(offset: number, bytes: number): Buffer;
  write(offset: number, data: Uint8Array): void;
}

export const permits = (file: VirtualFile, writing: boolean): boolean =>
  !file.isForbidden && (!writing || file.write !== undefined || file.ioctl !== undefined);

import {
  accessSync,
  closeSync,
  constants,
  lstatSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  writeSync,
} from 'node:fs';
import { type Allowlist, readAllowlist } from '../../pmu/allowlist';
import { errorCode } from '../../base/input/text-file';
import type { Clock } from '../../pmu/bus/bus';
import { DriverError } from '../../base/driver-error';
import { HostClock, nodeTimers } from './clock';
import { type MappedPage, mapPage } from './memory-map';

export type Mode = 'read' | 'write';

/** The part of Node's `Stats` that decides whether a path can be trusted. */
export interface FileStatus {
  readonly uid: number;
  readonly mode: number;
  readonly nlink: number;
  isFile(): boolean;
  isDirectory(): boolean;
  isSymbolicLink(): boolean;
}

/** What the host path asks of Linux. A failure is Node's own error, with its `code`. */
export interface System {
  readonly uid: number;
  /** Where locks and journals go: `/run`. */
  readonly run: string;
  readonly clock: Clock;
  /** Blocks, so that no timer runs meanwhile. */
  pause(ms: number): void;
  open(path: string, mode: Mode): number;
  /** These two give the number of bytes that were moved. */
  read(descriptor: number, bytes: Uint8Array, position: bigint): number;
  write(descriptor: number, bytes: Uint8Array, position: number): number;
  close(descriptor: number): void;
  map(descriptor: number, address: bigint): MappedPage;
  mayWrite(path: string): boolean;
  /** A small file of /proc or /sys, trimmed, if it can be read. */
  text(path: string): string | undefined;
  /** The names in a directory; none if it cannot be read. */
  list(path: string): string[];
  /** Of the path itself, should it be a link. */
  stat(path: string): FileStatus | undefined;
  /** msr-safe's. */
  allowlist(): Allowlist;
}

/** What `action` gives, unless it throws. */
export function ifPossible<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

export const tooManyFiles = (path: string): DriverError =>
  new DriverError(
    `cannot open ${path}: too many open files; raise the limit with 'ulimit -n', to 512 more than the number of CPUs`,
  );

/** Running out of descriptors must not pass for an absent file, such as a lock or a PCI function. */
function ifReadable<T>(path: string, read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (errorCode(error) === 'EMFILE') throw tooManyFiles(path);
    return undefined;
  }
}

const { O_RDONLY, O_RDWR, O_SYNC, W_OK } = constants;

export const linux: System = {
  uid: process.geteuid?.() ?? -1,
  run: '/run',
  clock: new HostClock(nodeTimers),
  pause: (ms) => nodeTimers.pause(ms),
  // O_SYNC makes a mapping of /dev/mem uncached, and means nothing to the other devices.
  open: (path, mode) => openSync(path, (mode === 'write' ? O_RDWR : O_RDONLY) | O_SYNC),
  read: (descriptor, bytes, position) => readSync(descriptor, bytes, 0, bytes.length, position),
  write(descriptor, bytes, position) {
    // Node ignores any other position and writes at the current offset, which would be the wrong register.
    if (!Number.isSafeInteger(position) || position < 0) throw new RangeError(`cannot write at position ${position}`);
    return writeSync(descriptor, bytes, 0, bytes.length, position);
  },
  close: closeSync,
  map: mapPage,
  mayWrite: (path) => ifPossible(() => (accessSync(path, W_OK), true)) ?? false,
  text: (path) => ifReadable(path, () => readFileSync(path, 'utf8').trim()),
  list: (path) => ifReadable(path, () => readdirSync(path)) ?? [],
  stat: (path) => lstatSync(path, { throwIfNoEntry: false }),
  allowlist: () => readAllowlist('/dev/cpu/msr_allowlist'),
};

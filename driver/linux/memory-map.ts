import { getSystemErrorName } from 'node:util';
import { lazy } from '../../base/collections';
import { HostBusError } from './host-errors';

export const PAGE_BYTES = 4096;
const PROT_READ = 1;
const MAP_SHARED = 1;
const MAP_FAILED = 2n ** 64n - 1n;

export interface MappedPage {
  /** One aligned 32-bit load. */
  load(offset: number): number;
  unmap(): void;
}

/** The part of koffi that is used here. The package is optional, so its types cannot be imported. */
interface Koffi {
  load(library: null): { func(signature: string): (...args: unknown[]) => unknown };
  address(pointer: unknown): bigint;
  view(pointer: unknown, bytes: number): ArrayBuffer;
  errno(): number;
}

const native = lazy(() => {
  try {
    const koffi = require('koffi') as Koffi;
    const process = koffi.load(null);
    return {
      koffi,
      mmap: process.func('void *mmap(void *, size_t, int, int, int, int64_t)'),
      munmap: process.func('int munmap(void *, size_t)'),
    };
  } catch {
    return undefined;
  }
});

/** Maps a page read-only. A `read` of /dev/mem would not guarantee the access width, and fails above the top of RAM. */
export function mapPage(descriptor: number, address: bigint): MappedPage {
  const found = native();
  if (!found)
    throw new HostBusError(
      'ENOENT',
      "mapping /dev/mem needs the optional package koffi; run 'npm install koffi'",
      'koffi',
    );
  const { koffi, mmap, munmap } = found;
  const pointer = mmap(null, PAGE_BYTES, PROT_READ, MAP_SHARED, descriptor, address);
  if (koffi.address(pointer) === MAP_FAILED)
    throw Object.assign(new Error('mmap failed'), { code: getSystemErrorName(-koffi.errno()) });
  const words = new Uint32Array(koffi.view(pointer, PAGE_BYTES));
  return {
    // The compiler may neither split an atomic load nor reuse an earlier one.
    load: (offset) => Atomics.load(words, offset / words.BYTES_PER_ELEMENT),
    unmap: () => void munmap(pointer, PAGE_BYTES),
  };
}

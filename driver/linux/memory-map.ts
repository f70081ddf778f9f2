import { getSystemErrorName } from 'node:util';
import { lazy } from '../../base/collections';
import { HostBusError } from './host-errors';

export const PAGE_BYTES = 4096;
const [PROT_READ, PROT_WRITE] = [1, 2];
const MAP_SHARED = 1;
const MAP_FAILED = 2n ** 64n - 1n;

export interface MappedPage {
  /** Each is one aligned access of this many bytes. */
  load(offset: number, size: 4 | 8): bigint;
  store(offset: number, size: 4 | 8, value: bigint): void;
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

/** Maps a page. A `read` of /dev/mem would not guarantee the access width, and fails above the top of RAM. */
export function mapPage(descriptor: number, address: bigint, isWritable: boolean): MappedPage {
  const found = native();
  if (!found)
    throw new HostBusError(
      'ENOENT',
      "mapping /dev/mem needs the optional package koffi; run 'npm install koffi'",
      'koffi',
    );
  const { koffi, mmap, munmap } = found;
  const pointer = mmap(null, PAGE_BYTES, PROT_READ | (isWritable ? PROT_WRITE : 0), MAP_SHARED, descriptor, address);
  if (koffi.address(pointer) === MAP_FAILED)
    throw Object.assign(new Error('mmap failed'), { code: getSystemErrorName(-koffi.errno()) });
  const page = koffi.view(pointer, PAGE_BYTES);
  const [dwords, qwords] = [new Uint32Array(page), new BigUint64Array(page)];
  return {
    // The compiler may neither split an atomic load nor reuse an earlier one.
    load: (offset, size) => (size === 8 ? Atomics.load(qwords, offset / 8) : BigInt(Atomics.load(dwords, offset / 4))),
    // An atomic store would be a locked exchange, which also reads the device. A plain one is a single move.
    store(offset, size, value) {
      if (size === 8) qwords[offset / 8] = value;
      else dwords[offset / 4] = Number(value);
    },
    unmap: () => void munmap(pointer, PAGE_BYTES),
  };
}

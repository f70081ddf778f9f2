import { constants } from 'node:fs';
import { range } from '../../../base/collections';
import { smaller } from '../../../base/numbers';
import { Errno, type ErrnoName, failure } from '../../kernel/abi/errno';
import { mmapFlags, openFlags } from '../../kernel/abi/flags';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import type { VirtualFile } from '../../kernel/virtual-file';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { AnonymousFiles } from './anonymous-files';
import type { BackingFiles } from './backing-files';
import { GUARDED_PREFIXES } from './host-guard';

const SEEK_SET = 0;
const MOST_VECTORS = 1024;
const VECTOR_BYTES = 16;
/** A longer read or write is cut short, which Linux permits. */
const LONGEST_TRANSFER = 2n ** 20n;
/** FIONBIO, FIONCLEX and FIOCLEX, which the host kernel handles for any descriptor. */
const COMMON_IOCTLS = [0x5421, 0x5450, 0x5451];
/** In these names, a leading `p` means that the call takes a position, and `v` that it takes an array of buffers. */
const READS: readonly SyscallName[] = ['read', 'pread64', 'readv', 'preadv', 'preadv2'];
const WRITES: readonly SyscallName[] = ['write', 'pwrite64', 'writev', 'pwritev', 'pwritev2'];

export const positionOf = ({ strings: [, info = ''] }: Syscall): bigint => BigInt(/^pos:\s+(\d+)/.exec(info)?.[1] ?? 0);

/** Forwards a completed call as an lseek, which moves the descriptor's offset, and then returns `result`. */
export const seeking = (position: bigint, result: number): SyscallOutcome => ({
  name: 'lseek',
  args: { 1: position, 2: SEEK_SET },
  after: () => result,
});

function refuseWrongMode({ strings: [, info = ''] }: Syscall, writes: boolean): void {
  const flags = parseInt(/^flags:\s+(\d+)/m.exec(info)?.[1] ?? '0', 8);
  const wrongMode = writes ? constants.O_RDONLY : constants.O_WRONLY;
  if (flags & openFlags.pathOnly || (flags & openFlags.accessMode) === wrongMode) throw new Errno('EBADF');
}

function buffersOf(call: Syscall): (readonly [address: bigint, bytes: bigint])[] {
  if (!call.name.includes('v')) return [[call.arg(1), call.arg(2)]];
  if (call.arg(2) > MOST_VECTORS) throw new Errno('EINVAL');
  const vectors = call.task.read(call.arg(1), call.int(2) * VECTOR_BYTES);
  return range(call.int(2)).map((index) => [
    vectors.readBigUInt64LE(index * VECTOR_BYTES),
    vectors.readBigUInt64LE(index * VECTOR_BYTES + 8),
  ]);
}

function transfer(call: Syscall, file: VirtualFile, writes: boolean, seeks: boolean): SyscallOutcome {
  const { task, name } = call;
  // An anonymous file, which cannot seek, is open for reading and writing.
  if (seeks) refuseWrongMode(call, writes);
  const given = name.startsWith('p') ? BigInt.asIntN(64, call.arg(3)) : undefined;
  const followsOffset = given === undefined || (given === -1n && name.endsWith('v2'));
  const start = followsOffset ? positionOf(call) : given;
  if (start < 0n || file[writes ? 'write' : 'read'] === undefined) throw new Errno('EINVAL');
  if (!followsOffset && !seeks) throw new Errno('ESPIPE');
  let [position, total] = [start, 0];
  for (const [address, length] of buffersOf(call)) {
    const wanted = Number(smaller(length, LONGEST_TRANSFER));
    const data = writes ? undefined : file.read?.(task, wanted, position);
    if (data) task.write(address, data);
    const done = data?.length ?? file.write?.(task, task.read(address, wanted), position) ?? 0;
    position += BigInt(file.stride?.(done) ?? done);
    total += done;
    if (done < length) break;
  }
  return followsOffset && seeks && position !== start ? seeking(position, total) : total;
}

function ioctl(call: Syscall, file: VirtualFile): SyscallOutcome {
  const request = call.int(1) >>> 0;
  if (COMMON_IOCTLS.includes(request)) return undefined;
  if (!file.ioctl) throw new Errno('ENOTTY');
  return file.ioctl(call.task, request, call.arg(2));
}

function map(call: Syscall, file: VirtualFile, anonymousFiles: AnonymousFiles): SyscallOutcome {
  if (!file.mmap) throw new Errno('ENODEV');
  const [bytes, offset] = [Number(call.arg(1)), call.arg(5)];
  const [writable, shared] = [(call.int(2) & mmapFlags.write) !== 0, (call.int(3) & mmapFlags.shared) !== 0];
  const mapping = { bytes, offset, writable, shared };
  if (anonymousFiles.has(file)) return anonymousFiles.map(call.task, file, mapping);
  file.mmap(call.task, mapping);
  return {};
}

/** The system calls on a descriptor that refers to a virtual file. */
export function descriptorRules(backingFiles: BackingFiles, anonymousFiles: AnonymousFiles): SyscallRule[] {
  /** `guard` is the error to return if the descriptor refers to the host's own registers or kernel settings. */
  const rule = (
    name: SyscallName,
    descriptors: number[],
    guard: ErrnoName | undefined,
    handle: (call: Syscall, file: VirtualFile) => SyscallOutcome,
  ): SyscallRule => ({
    call: name,
    descriptors,
    handle(call) {
      const [link = ''] = call.strings;
      const file = backingFiles.at(link);
      if (file) return handle(call, file);
      return guard && GUARDED_PREFIXES.some((prefix) => link.startsWith(prefix)) ? failure(guard) : undefined;
    },
  });
  const transferring = (name: SyscallName, writes: boolean): SyscallRule =>
    rule(name, [0], writes ? 'EPERM' : undefined, (call, file) =>
      transfer(call, file, writes, !backingFiles.isAnonymous(file)),
    );
  // When these calls fail with EINVAL, programs fall back on read and write.
  const copying = (name: SyscallName, descriptors: number[]): SyscallRule =>
    rule(name, descriptors, 'EINVAL', () => failure('EINVAL'));
  return [
    ...READS.map((name) => transferring(name, false)),
    ...WRITES.map((name) => transferring(name, true)),
    rule('ioctl', [0], 'ENOTTY', ioctl),
    rule('mmap', [4], 'EPERM', (call, file) => map(call, file, anonymousFiles)),
    rule('ftruncate', [0], 'EPERM', (_call, file) => (file.device ? failure('EINVAL') : 0)),
    copying('sendfile', [0, 1]),
    copying('splice', [0, 2]),
    copying('copy_file_range', [0, 2]),
  ];
}

import { constants } from 'node:fs';
import { range } from '../../../base/collections';
import { smaller } from '../../../base/numbers';
import type { Call, Outcome, Rule } from '../call';
import { calls } from '../call-numbers';
import { Errno, type ErrnoName, failure } from '../../kernel/errno';
import { mapping, opening } from './flags';
import { GUARDED_PREFIXES } from './host-guard';
import type { Placeholders } from './placeholders';
import type { ServedFile } from './served-file';

const SEEK_SET = 0;
const MOST_VECTORS = 1024;
const VECTOR_BYTES = 16;
/** A longer transfer is cut short, as Linux may. */
const LONGEST_TRANSFER = 2n ** 20n;
/** FIONBIO, FIONCLEX and FIOCLEX, which the kernel serves for any descriptor. */
const COMMON_IOCTLS = [0x5421, 0x5450, 0x5451];

interface Transfer {
  readonly writes: boolean;
  readonly vectored?: boolean;
  readonly positioned?: boolean;
}

export const positionOf = ({ strings: [, info = ''] }: Call): bigint => BigInt(/^pos:\s+(\d+)/.exec(info)?.[1] ?? 0);

/** The call has been served, and only its descriptor's offset is left to move. */
export const seeking = (position: bigint, result: number): Outcome => ({
  number: calls.lseek,
  args: { 1: position, 2: SEEK_SET },
  after: () => result,
});

function refuseWrongMode({ strings: [, info = ''] }: Call, writes: boolean): void {
  const flags = parseInt(/^flags:\s+(\d+)/m.exec(info)?.[1] ?? '0', 8);
  if (flags & opening.pathOnly || (flags & opening.accessMode) === (writes ? constants.O_RDONLY : constants.O_WRONLY))
    throw new Errno('EBADF');
}

function buffersOf(call: Call, vectored = false): (readonly [address: bigint, bytes: bigint])[] {
  if (!vectored) return [[call.arg(1), call.arg(2)]];
  if (call.arg(2) > MOST_VECTORS) throw new Errno('EINVAL');
  const vectors = call.task.read(call.arg(1), call.int(2) * VECTOR_BYTES);
  return range(call.int(2)).map((index) => [
    vectors.readBigUInt64LE(index * VECTOR_BYTES),
    vectors.readBigUInt64LE(index * VECTOR_BYTES + 8),
  ]);
}

function transfer(call: Call, file: ServedFile, { writes, vectored, positioned }: Transfer, seeks: boolean): Outcome {
  const { task } = call;
  refuseWrongMode(call, writes);
  const given = positioned ? BigInt.asIntN(64, call.arg(3)) : undefined;
  const followsOffset = given === undefined || (given === -1n && call.number >= calls.preadv2);
  const start = followsOffset ? positionOf(call) : given;
  if (start < 0n || file[writes ? 'write' : 'read'] === undefined) throw new Errno('EINVAL');
  if (!followsOffset && !seeks) throw new Errno('ESPIPE');
  let [position, total] = [start, 0];
  for (const [address, length] of buffersOf(call, vectored)) {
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

function ioctl(call: Call, file: ServedFile): Outcome {
  const request = call.int(1) >>> 0;
  if (COMMON_IOCTLS.includes(request)) return undefined;
  if (!file.ioctl) throw new Errno('ENOTTY');
  return file.ioctl(call.task, request, call.arg(2));
}

function map(call: Call, file: ServedFile, placeholders: Placeholders): Outcome {
  if (!file.mmap) throw new Errno('ENODEV');
  const [bytes, offset] = [Number(call.arg(1)), call.arg(5)];
  const [writable, shared] = [(call.int(2) & mapping.write) !== 0, (call.int(3) & mapping.shared) !== 0];
  file.mmap(call.task, { bytes, offset, writable, shared }, placeholders.memoryOf(file, bytes));
  return {};
}

/** The calls on a descriptor that leads to a served file. */
export function descriptorRules(placeholders: Placeholders): Rule[] {
  /** `guard` is the error if the descriptor leads to the host's own registers or settings. */
  const rule = (
    number: number,
    descriptors: number[],
    guard: ErrnoName | undefined,
    serve: (call: Call, file: ServedFile) => Outcome,
  ): Rule => ({
    call: number,
    descriptors,
    serve(call) {
      const [link = ''] = call.strings;
      const file = placeholders.at(link);
      if (file) return file.intercept?.(call) ?? serve(call, file);
      return guard && GUARDED_PREFIXES.some((prefix) => link.startsWith(prefix)) ? failure(guard) : undefined;
    },
  });
  const transferring = (number: number, how: Transfer): Rule =>
    rule(number, [0], how.writes ? 'EPERM' : undefined, (call, file) =>
      transfer(call, file, how, !placeholders.isAnonymous(file)),
    );
  // Their callers go on with read and write.
  const copying = (number: number, descriptors: number[]): Rule =>
    rule(number, descriptors, 'EINVAL', () => failure('EINVAL'));
  return [
    transferring(calls.read, { writes: false }),
    transferring(calls.write, { writes: true }),
    transferring(calls.pread64, { writes: false, positioned: true }),
    transferring(calls.pwrite64, { writes: true, positioned: true }),
    transferring(calls.readv, { writes: false, vectored: true }),
    transferring(calls.writev, { writes: true, vectored: true }),
    ...[calls.preadv, calls.preadv2].map((call) =>
      transferring(call, { writes: false, vectored: true, positioned: true }),
    ),
    ...[calls.pwritev, calls.pwritev2].map((call) =>
      transferring(call, { writes: true, vectored: true, positioned: true }),
    ),
    rule(calls.ioctl, [0], 'ENOTTY', ioctl),
    rule(calls.mmap, [4], 'EPERM', (call, file) => map(call, file, placeholders)),
    rule(calls.ftruncate, [0], 'EPERM', (_call, file) => (file.device ? failure('EINVAL') : 0)),
    copying(calls.sendfile, [0, 1]),
    copying(calls.splice, [0, 2]),
    copying(calls.copy_file_range, [0, 2]),
  ];
}

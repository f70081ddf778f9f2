import { range } from '../../../base/collections';
import { type Bus, BusError } from '../../../pmu/bus/bus';
import { ints, longs, low32 } from '../abi/bytes';
import { deviceNumbers } from '../abi/device-numbers';
import { Errno } from '../abi/errno';
import type { VirtualFile } from '../virtual-file';

export const MSR_BYTES = 8;
const LEAF_BYTES = 16;

/** Transfers several registers. If one fails after the first, the transfer is cut short, as in Linux. */
function eachOf<T>(bytes: number, size: number, access: (index: number) => T): T[] {
  if (bytes % size !== 0) throw new Errno('EINVAL');
  const done: T[] = [];
  try {
    for (const index of range(bytes / size)) done.push(access(index));
  } catch (error) {
    if (done.length === 0 || !(error instanceof BusError)) throw error;
  }
  return done;
}

/** The file offset is the MSR's address and does not advance, so a longer transfer repeats the same MSR. */
export const msrFile = (cpu: number, bus: Bus, mayWrite: () => boolean): VirtualFile => ({
  name: `/dev/cpu/${cpu}/msr`,
  device: [deviceNumbers.msr, cpu],
  stride: () => 0,
  read: (_task, bytes, position) =>
    Buffer.concat(eachOf(bytes, MSR_BYTES, () => longs(bus.readMsr(cpu, low32(position))))),
  write(_task, data, position) {
    if (!mayWrite()) throw new Errno('EPERM');
    const write = (index: number): void => bus.writeMsr(cpu, low32(position), data.readBigUInt64LE(index * MSR_BYTES));
    return eachOf(data.length, MSR_BYTES, write).length * MSR_BYTES;
  },
});

/** The low 32 bits of the file offset are the leaf, and the high 32 bits are the sub-leaf. */
export const cpuidFile = (cpu: number, bus: Bus): VirtualFile => ({
  name: `/dev/cpu/${cpu}/cpuid`,
  device: [deviceNumbers.cpuid, cpu],
  stride: (bytes) => bytes / LEAF_BYTES,
  read: (_task, bytes, position) =>
    Buffer.concat(
      eachOf(bytes, LEAF_BYTES, (index) => {
        const place = position + BigInt(index);
        const { eax, ebx, ecx, edx } = bus.cpuid(cpu, low32(place), low32(place >> 32n));
        return ints(eax, ebx, ecx, edx);
      }),
    ),
});

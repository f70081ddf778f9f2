// The formats of what can be booted. Linux's Documentation/arch/x86/boot.rst describes the header of a bzImage.
import { decompressed, isCompressed, isGzip } from './compression';

const HEADER = { setupSectors: 0x1f1, magic: 0x202, version: 0x20e, payloadOffset: 0x248, payloadLength: 0x24c };
const SECTOR_BYTES = 512;
const MULTIBOOT = { magic: Buffer.from('02b0ad1b', 'hex'), withinBytes: 8192 };
/** The end of the ELF note that gives an entry point for PVH: its type, and its owner. */
const PVH_NOTE = Buffer.from('\x12\0\0\0Xen\0', 'latin1');

const isElf = (image: Buffer): boolean => image.toString('latin1', 0, 4) === '\x7fELF';

export const isBzImage = (image: Buffer): boolean =>
  image.length >= 2 * SECTOR_BYTES && image.toString('latin1', HEADER.magic, HEADER.magic + 4) === 'HdrS';

export const isMultiboot = (image: Buffer): boolean =>
  image.subarray(0, MULTIBOOT.withinBytes).includes(MULTIBOOT.magic);

export const isVmlinux = (image: Buffer): boolean => isElf(image) && image.includes('Linux version ');

export const hasPvhEntry = (image: Buffer): boolean => isElf(image) && image.includes(PVH_NOTE);

/** What `uname -r` will say. */
export function releaseOf(image: Buffer): string {
  const start = isBzImage(image)
    ? image.readUInt16LE(HEADER.version) + SECTOR_BYTES
    : image.indexOf('Linux version ') + 'Linux version '.length;
  return /^[^\s\0/]*/.exec(image.toString('latin1', start, start + 256))?.[0] ?? '';
}

/** The kernel within a bzImage, if QEMU can start that directly. The guest would take seconds to decompress it. */
export function quickestForm(image: Buffer, name: string): Buffer {
  if (!isBzImage(image)) return image;
  const start = (image.readUInt8(HEADER.setupSectors) + 1) * SECTOR_BYTES + image.readUInt32LE(HEADER.payloadOffset);
  const payload = image.subarray(start, start + image.readUInt32LE(HEADER.payloadLength));
  if (!isCompressed(payload)) return image;
  // The last four bytes are the kernel's size, which only gzip's format includes.
  const kernel = decompressed(isGzip(payload) ? payload : payload.subarray(0, -4), name);
  return hasPvhEntry(kernel) ? kernel : image;
}

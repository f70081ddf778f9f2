import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { range } from '../../../../base/collections';
import { pathBytes } from '../../abi/bytes';
import { PAGE_BYTES } from '../../abi/flags';

const [PT_NOTE, NT_GNU_BUILD_ID, LONGEST_ID] = [4, 3, 20];
const [PROGRAM_HEADER_BYTES, NOTE_HEADER_BYTES] = [56, 12];

const padded = (bytes: number): number => Math.ceil(bytes / 4) * 4;

function firstPageOf(path: string): Buffer {
  const [page, descriptor] = [Buffer.alloc(PAGE_BYTES), openSync(pathBytes(path), constants.O_NONBLOCK)];
  try {
    if (fstatSync(descriptor).isFile()) readSync(descriptor, page);
    return page;
  } finally {
    closeSync(descriptor);
  }
}

function idInNotes(notes: Buffer): Buffer | undefined {
  for (let at = 0; at + NOTE_HEADER_BYTES < notes.length;) {
    const [nameBytes, idBytes, type] = [notes.readUInt32LE(at), notes.readUInt32LE(at + 4), notes.readUInt32LE(at + 8)];
    const name = at + NOTE_HEADER_BYTES;
    const id = name + padded(nameBytes);
    const isBuildId = type === NT_GNU_BUILD_ID && notes.toString('latin1', name, id) === 'GNU\0';
    if (isBuildId && idBytes > 0 && idBytes <= LONGEST_ID) return notes.subarray(id, id + idBytes);
    at = id + padded(idBytes);
  }
  return undefined;
}

/** The GNU build ID of a 64-bit ELF file. Like Linux, this looks only in the file's first page. */
export function buildIdOf(path: string): Buffer | undefined {
  try {
    const page = firstPageOf(path);
    if (page.toString('latin1', 0, 5) !== '\x7fELF\x02') return undefined;
    const long = (at: number): number => Number(page.readBigUInt64LE(at));
    return range(page.readUInt16LE(56))
      .map((index) => long(32) + index * PROGRAM_HEADER_BYTES)
      .filter((header) => page.readUInt32LE(header) === PT_NOTE)
      .map((header) => idInNotes(page.subarray(long(header + 8), long(header + 8) + long(header + 32))))
      .find(Boolean);
  } catch {
    // The file is deleted, unreadable or damaged. The record then names it by its device and inode.
    return undefined;
  }
}

import { constants, lstatSync } from 'node:fs';
import type { Call, Outcome, Rule } from '../call';
import { calls } from '../call-numbers';
import { cString, longs } from '../channel/bytes';
import { Errno } from '../../kernel/errno';
import { positionOf, seeking } from './descriptor-calls';
import type { FileSystem } from './file-system';
import type { Entry } from './tree';

const { S_IFCHR, S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } = constants;
const dirent = { length: 16, type: 18, name: 19, alignment: 8, typeShift: 12 } as const;

/** There is none for a device that the host lacks. */
function modeOf({ leaf, path }: Entry): number | undefined {
  if (leaf?.kind === 'host') return lstatSync(path, { throwIfNoEntry: false })?.mode;
  if (leaf?.kind === 'served' && leaf.file.device) return S_IFCHR;
  return !leaf ? S_IFDIR : leaf.kind === 'link' ? S_IFLNK : S_IFREG;
}

function record(name: string, mode: number, next: number): Buffer {
  const bytes = Buffer.alloc(Math.ceil((dirent.name + name.length + 1) / dirent.alignment) * dirent.alignment);
  longs(next, next).copy(bytes);
  bytes.writeUInt16LE(bytes.length, dirent.length);
  bytes[dirent.type] = (mode & S_IFMT) >> dirent.typeShift;
  cString(name).copy(bytes, dirent.name);
  return bytes;
}

/** The latest entry comes first, as in devtmpfs. `rdmsr -a` relies on that, and reads backwards. */
function list({ disk, resolver }: FileSystem, call: Call): Outcome {
  const [link = ''] = call.strings;
  const place = disk.shown(link) === undefined ? undefined : resolver.resolve(call.task, '', link, true);
  if (place?.kind !== 'machine' || place.entry.leaf) return undefined;
  const { entry } = place;
  const entries = [['.', entry], ['..', entry], ...entry.children().reverse()] as const;
  const records: Buffer[] = [];
  let [position, room] = [Number(positionOf(call)), call.int(2)];
  for (const [name, child] of entries.slice(position)) {
    const mode = modeOf(child);
    const bytes = mode === undefined ? Buffer.alloc(0) : record(name, mode, position + 1);
    if (bytes.length > room && records.length === 0) throw new Errno('EINVAL');
    if (bytes.length > room) break;
    records.push(bytes);
    room -= bytes.length;
    position++;
  }
  const all = Buffer.concat(records);
  call.task.write(call.arg(1), all);
  return all.length === 0 ? 0 : seeking(BigInt(position), all.length);
}

export const listingRules = (files: FileSystem): Rule[] => [
  { call: calls.getdents64, descriptors: [0], always: true, serve: (call) => list(files, call) },
];

import { constants, lstatSync } from 'node:fs';
import { cString, longs } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import type { ForwardedCall, Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { Tasks } from '../tasks';
import type { Dentry } from './dentry';
import { positionOf, seeking } from './descriptor-calls';
import type { FileSystem } from './file-system';

const { S_IFCHR, S_IFDIR, S_IFLNK, S_IFMT, S_IFREG } = constants;
const dirent = { length: 16, type: 18, name: 19, alignment: 8, typeShift: 12 } as const;

/** Returns undefined for a device that the host lacks. */
function modeOf({ leaf, path }: Dentry): number | undefined {
  if (leaf?.kind === 'host') return lstatSync(path, { throwIfNoEntry: false })?.mode;
  if (leaf?.kind === 'virtual' && leaf.file.device) return S_IFCHR;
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

/** Lists the newest entry first, as devtmpfs does. `rdmsr -a` relies on that order, and reads the list backwards. */
function list({ disk, resolver }: FileSystem, call: Syscall): SyscallOutcome {
  const [link = ''] = call.strings;
  const resolved = disk.guestPath(link) === undefined ? undefined : resolver.resolve(call.task, '', link, true);
  if (resolved?.kind !== 'machine' || resolved.entry.leaf) return undefined;
  const { entry } = resolved;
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

/** Drops the host's processes from what the host kernel lists in /proc. If nothing is left, the call is made again. */
function listProcesses({ task, args }: Syscall, pids: ReadonlySet<number>): ForwardedCall {
  const after = (result: bigint): SyscallOutcome => {
    if (result <= 0n) return result;
    const kept: Buffer[] = [];
    for (let rest = task.read(args[1], Number(result)); rest.length > 0;) {
      const entry = rest.subarray(0, rest.readUInt16LE(dirent.length));
      const pid = parseInt(entry.toString('latin1', dirent.name), 10);
      if (Number.isNaN(pid) || pids.has(pid)) kept.push(entry);
      rest = rest.subarray(entry.length);
    }
    const all = Buffer.concat(kept);
    task.write(args[1], all);
    return all.length > 0 ? all.length : { after };
  };
  return { after };
}

export function listingRules(files: FileSystem, tasks: Tasks): SyscallRule[] {
  // A process stays in /proc from its exit until its parent waits for it, so no ID is ever removed.
  const pids = new Set<number>();
  tasks.listeners.push({ started: ({ pid }) => void pids.add(pid) });
  const handle = (call: Syscall): SyscallOutcome =>
    call.strings[0] === '/proc' ? listProcesses(call, pids) : list(files, call);
  return [{ call: 'getdents64', descriptors: [0], always: true, handle }];
}

import { constants, existsSync } from 'node:fs';
import { cString, ints, longs, pathBytes } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import type { Task } from '../../kernel/task';
import { permits, type VirtualFile } from '../../kernel/virtual-file';
import type { PathArguments } from '../channel/protocol';
import type { ForwardedCall, Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { FileSystem } from './file-system';
import {
  type FollowsLinks,
  redirected,
  refuseChange,
  resolveArgument,
  unlessNoFollow,
  virtualFileAt,
} from './redirect';
import { MAGIC_LINK, type ResolvedPath } from './resolve';

/** `index` is the position of the path argument. */
type PathHandler = (call: Syscall, resolved: ResolvedPath | undefined, index: number) => SyscallOutcome;

/** Where `struct stat` or `struct statx` has the UID, and how to overwrite its mode and device number. */
interface StatLayout {
  readonly owner: bigint;
  describe(task: Task, buffer: bigint, mode: number, device: readonly [number, number]): void;
}

const statLayout: StatLayout = {
  owner: 28n,
  describe(task, buffer, mode, [major, minor]) {
    task.write(buffer + 24n, ints(mode));
    task.write(buffer + 40n, longs((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)));
  },
};

const statxLayout: StatLayout = {
  owner: 20n,
  describe(task, buffer, mode, device) {
    task.write(buffer + 28n, ints(mode));
    task.write(buffer + 128n, ints(...device));
  },
};

/** Forwards a stat call, and then gives a backing file the mode and device number of its virtual file. */
function forwardStat(task: Task, buffer: bigint, layout: StatLayout, file: VirtualFile | undefined): ForwardedCall {
  const after = (result: bigint): undefined => {
    const mode = (file?.device ? constants.S_IFCHR : constants.S_IFREG) | (file?.permissions ?? 0o600);
    if (result === 0n) layout.describe(task, buffer, mode, file?.device ?? [0, 0]);
  };
  return { ownerAt: buffer + layout.owner, after: file && after };
}

/** The system calls that ask about a file. Unchanged, their answers would describe its copy or backing file. */
export function statRules(files: FileSystem): SyscallRule[] {
  const { backingFiles, resolver, channel, disk } = files;

  const rule = (name: SyscallName, path: PathArguments, follows: FollowsLinks, handle: PathHandler): SyscallRule => ({
    call: name,
    paths: [path],
    handle: (call) => handle(call, resolveArgument(files, call, follows), path[0]),
  });

  function stat(buffer: number, layout: StatLayout): PathHandler {
    return (call, resolved, index) => {
      const file = resolved ? virtualFileAt(resolved) : backingFiles.at(call.strings[1] ?? '');
      return { ...forwardStat(call.task, call.arg(buffer), layout, file), args: redirected(files, resolved, index) };
    };
  }

  const access: PathHandler = (call, resolved, index) => {
    const [file, mode] = [virtualFileAt(resolved), call.int(index + 1)];
    const writing = (mode & constants.W_OK) !== 0;
    if (!file && writing) refuseChange(resolved, 'EACCES', 'ENOENT');
    if (file && mode !== constants.F_OK && !permits(file, writing)) throw new Errno('EACCES');
    return { args: redirected(files, resolved, index) };
  };

  const readLink: PathHandler = (call, resolved, index) => {
    const link = resolved && MAGIC_LINK.test(resolved.path) ? channel.readLink(resolved.path) : undefined;
    const bufferBytes = call.int(index + 2);
    if (link === undefined || bufferBytes <= 0) return { args: redirected(files, resolved, index) };
    const shown = pathBytes(resolver.guestPath(link)).subarray(0, bufferBytes);
    call.task.write(call.arg(index + 1), shown);
    return shown.length;
  };

  function workingDirectory({ task, args: [buffer, bufferBytes] }: Syscall): SyscallOutcome {
    const shown = disk.guestPath(channel.readLink(`/proc/${task.tid}/cwd`) ?? '');
    if (shown === undefined) return undefined;
    if (shown.length >= bufferBytes) throw new Errno('ERANGE');
    task.write(buffer, cString(shown));
    return shown.length + 1;
  }

  /** Libraries check that /sys is sysfs before they trust it, so statfs is asked about the host's mount. */
  const statfs: PathHandler = (_call, resolved) => {
    const top = resolved?.kind === 'machine' ? /^\/(sys|proc|dev)\b/.exec(resolved.path)?.[0] : undefined;
    return { args: top !== undefined && existsSync(top) ? { 0: cString(top) } : redirected(files, resolved, 0) };
  };

  return [
    rule('statfs', [0], true, statfs),
    rule('stat', [0], true, stat(1, statLayout)),
    rule('lstat', [0], false, stat(1, statLayout)),
    rule('newfstatat', [1, 0], unlessNoFollow(3), stat(2, statLayout)),
    rule('statx', [1, 0], unlessNoFollow(2), stat(4, statxLayout)),
    {
      call: 'fstat',
      descriptors: [0],
      always: true,
      handle: ({ task, args, strings: [link = ''] }) => forwardStat(task, args[1], statLayout, backingFiles.at(link)),
    },
    rule('access', [0], true, access),
    rule('faccessat', [1, 0], true, access),
    rule('faccessat2', [1, 0], unlessNoFollow(3), access),
    rule('readlink', [0], false, readLink),
    rule('readlinkat', [1, 0], false, readLink),
    { call: 'getcwd', handle: workingDirectory },
  ];
}

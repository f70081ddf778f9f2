import { constants } from 'node:fs';
import { lazy } from '../../../base/collections';
import { cString } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import { atFlags, openFlags } from '../../kernel/abi/flags';
import { permits, type VirtualFile } from '../../kernel/virtual-file';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { FileSystem } from './file-system';
import { isRegisterDevice } from './host-guard';
import { hostPath, refuseChange, resolveArgument, virtualFileAt } from './redirect';
import type { ResolvedPath } from './resolve';

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_NOFOLLOW } = constants;
const [F_DUPFD, F_DUPFD_CLOEXEC] = [0, 1030];

/** Returns the virtual file that replaces a host file, if there is one. */
export type FileOverride = (path: string) => VirtualFile | undefined;

/** The program's real user may not reopen root's pipe or terminal through /dev/stdout, so duplicate the descriptor. */
function ownStream({ task }: Syscall, resolved: ResolvedPath | undefined, flags: number): SyscallOutcome {
  const [, pid, stream] = /^\/proc\/(\d+)\/fd\/(\d+)$/.exec((resolved?.kind === 'host' && resolved.via) || '') ?? [];
  if (Number(pid) !== task.pid || flags & openFlags.pathOnly) return undefined;
  return {
    name: 'fcntl',
    args: [Number(stream), flags & openFlags.closeOnExec ? F_DUPFD_CLOEXEC : F_DUPFD, 0],
  };
}

/** @param noteWakeUp is called before a file that may be a FIFO is opened, since that wakes its other end */
export function openRules(files: FileSystem, override: FileOverride, noteWakeUp: () => void): SyscallRule[] {
  const { channel } = files;
  const rootsStreams = lazy(() =>
    process.geteuid?.() === files.user.uid
      ? []
      : [0, 1, 2].map((stream) => channel.readLink(`/proc/self/fd/${stream}`)),
  );
  const isOurStream = (link: string | undefined): boolean =>
    link !== undefined && rootsStreams().includes(channel.readLink(link) ?? '');

  function open(call: Syscall, flags: number, mode: bigint): SyscallOutcome {
    const isExclusive = (flags & (O_CREAT | O_EXCL)) === (O_CREAT | O_EXCL);
    const resolved = resolveArgument(files, call, !(flags & O_NOFOLLOW) && !isExclusive);
    const writing = (flags & openFlags.accessMode) !== O_RDONLY;
    const opened = (path: string, newFlags: number): SyscallOutcome => ({
      name: 'openat',
      args: [atFlags.workingDirectory, cString(path), newFlags, mode],
    });
    if (resolved?.kind === 'machine' && isExclusive) throw new Errno('EEXIST');
    const file = resolved?.kind === 'host' ? override(resolved.path) : virtualFileAt(resolved);
    if (file) {
      if (!(flags & openFlags.pathOnly)) {
        if (!permits(file, writing)) throw new Errno('EACCES');
        file.open?.();
      }
      return opened(files.backingFiles.pathOf(file), flags & ~(O_CREAT | O_TRUNC | O_APPEND));
    }
    if (resolved?.kind === 'host' && isRegisterDevice(resolved.stats)) throw new Errno('EACCES');
    if (resolved?.kind === 'private' || (resolved?.kind === 'host' && resolved.stats?.isFIFO())) noteWakeUp();
    const isDirectory = resolved?.kind === 'machine' && !resolved.entry.leaf;
    if (writing || flags & O_TRUNC || (flags & O_CREAT && resolved?.kind === 'absent'))
      refuseChange(resolved, isDirectory ? 'EISDIR' : 'EACCES', flags & O_CREAT ? 'EACCES' : 'ENOENT');
    const stream =
      resolved?.kind === 'host' && isOurStream(resolved.via) ? ownStream(call, resolved, flags) : undefined;
    const path = hostPath(files, resolved);
    return stream ?? (path === undefined ? undefined : opened(path, flags));
  }

  return [
    { call: 'open', paths: [[0]], handle: (call) => open(call, call.int(1), call.arg(2)) },
    { call: 'openat', paths: [[1, 0]], handle: (call) => open(call, call.int(2), call.arg(3)) },
    { call: 'creat', paths: [[0]], handle: (call) => open(call, O_WRONLY | O_CREAT | O_TRUNC, call.arg(1)) },
  ];
}

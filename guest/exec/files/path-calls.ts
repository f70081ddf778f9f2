import { atFlags } from '../../kernel/abi/flags';
import { syscalls } from '../../kernel/abi/syscall-numbers';
import type { PathArguments } from '../channel/protocol';
import { ownerArguments } from '../syscalls/identity-calls';
import type { ForwardedCall, Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { FileSystem } from './file-system';
import { redirected, refuseChange, resolveArgument } from './redirect';

/** What a call does to the file that a path names. */
type Use = 'looks' | 'creates' | 'removes' | 'alters' | 'labels';
export type FollowsLinks = boolean | ((call: Syscall) => boolean);

export const unlessNoFollow =
  (index: number): FollowsLinks =>
  (call) =>
    !(call.int(index) & atFlags.noFollow);

export const followsIn = (call: Syscall, follows: FollowsLinks): boolean =>
  typeof follows === 'boolean' ? follows : follows(call);

const IN_DONT_FOLLOW = 0x200_0000;

type Operand = readonly [PathArguments, Use, FollowsLinks];

/** The system calls that need only to have their paths redirected. */
// prettier-ignore
const OPERANDS: readonly (readonly [number, ...Operand[]])[] = [
  [syscalls.execve, [[0], 'looks', true]],
  [syscalls.execveat, [[1, 0], 'looks', unlessNoFollow(4)]],
  [syscalls.chdir, [[0], 'looks', true]],
  [syscalls.getxattr, [[0], 'looks', true]],
  [syscalls.lgetxattr, [[0], 'looks', false]],
  [syscalls.listxattr, [[0], 'looks', true]],
  [syscalls.llistxattr, [[0], 'looks', false]],
  [syscalls.inotify_add_watch, [[1], 'looks', (call) => !(call.int(2) & IN_DONT_FOLLOW)]],
  [syscalls.mkdir, [[0], 'creates', false]],
  [syscalls.mkdirat, [[1, 0], 'creates', false]],
  [syscalls.mknod, [[0], 'creates', false]],
  [syscalls.mknodat, [[1, 0], 'creates', false]],
  [syscalls.symlink, [[1], 'creates', false]],
  [syscalls.symlinkat, [[2, 1], 'creates', false]],
  [syscalls.link, [[0], 'alters', false], [[1], 'creates', false]],
  [syscalls.linkat, [[1, 0], 'alters', (call) => (call.int(4) & atFlags.follow) !== 0], [[3, 2], 'creates', false]],
  [syscalls.unlink, [[0], 'removes', false]],
  [syscalls.unlinkat, [[1, 0], 'removes', false]],
  [syscalls.rmdir, [[0], 'removes', false]],
  [syscalls.rename, [[0], 'removes', false], [[1], 'creates', false]],
  [syscalls.renameat, [[1, 0], 'removes', false], [[3, 2], 'creates', false]],
  [syscalls.renameat2, [[1, 0], 'removes', false], [[3, 2], 'creates', false]],
  [syscalls.truncate, [[0], 'alters', true]],
  [syscalls.setxattr, [[0], 'alters', true]],
  [syscalls.lsetxattr, [[0], 'alters', false]],
  [syscalls.removexattr, [[0], 'alters', true]],
  [syscalls.lremovexattr, [[0], 'alters', false]],
  [syscalls.chmod, [[0], 'labels', true]],
  [syscalls.fchmodat, [[1, 0], 'labels', true]],
  [syscalls.fchmodat2, [[1, 0], 'labels', unlessNoFollow(3)]],
  [syscalls.chown, [[0], 'labels', true]],
  [syscalls.lchown, [[0], 'labels', false]],
  [syscalls.fchownat, [[1, 0], 'labels', unlessNoFollow(4)]],
  [syscalls.utime, [[0], 'labels', true]],
  [syscalls.utimes, [[0], 'labels', true]],
  [syscalls.futimesat, [[1, 0], 'labels', true]],
  [syscalls.utimensat, [[1, 0], 'labels', unlessNoFollow(3)]],
];

/** For each chown call, the position of the argument that holds the new owner. */
const OWNERS = new Map<number, number>([
  [syscalls.chown, 1],
  [syscalls.lchown, 1],
  [syscalls.fchownat, 2],
]);

function redirectPaths(files: FileSystem, call: Syscall, operands: readonly Operand[]): SyscallOutcome {
  const owner = OWNERS.get(call.number);
  let args: ForwardedCall['args'] = owner === undefined ? {} : ownerArguments(call, owner, files.user);
  for (const [which, [[index], use, follows]] of operands.entries()) {
    const resolved = resolveArgument(files, call, followsIn(call, follows), which);
    // Set-up scripts run chmod and chown on the devices. Report success, so that they carry on.
    if (use === 'labels' && resolved?.kind === 'machine') return 0;
    if (use === 'creates') refuseChange(resolved, 'EEXIST', 'EPERM');
    else if (use !== 'looks') refuseChange(resolved, 'EPERM', 'ENOENT');
    args = { ...args, ...redirected(files, resolved, index) };
  }
  return Object.keys(args).length > 0 ? { args } : undefined;
}

export const pathRules = (files: FileSystem): SyscallRule[] =>
  OPERANDS.map(([call, ...operands]) => ({
    call,
    paths: operands.map(([path]) => path),
    handle: (made) => redirectPaths(files, made, operands),
  }));

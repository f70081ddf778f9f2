import { atFlags } from '../../kernel/abi/flags';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import type { PathArguments } from '../channel/protocol';
import { ownerArguments } from '../syscalls/identity-calls';
import type { ForwardedCall, Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { FileSystem } from './file-system';
import { type FollowsLinks, redirected, refuseChange, resolveArgument, unlessNoFollow } from './redirect';

/** What a call does to the file that a path names. */
type Use = 'reads' | 'creates' | 'changes' | 'setsMetadata';

const IN_DONT_FOLLOW = 0x200_0000;

type Operand = readonly [PathArguments, Use, FollowsLinks];

/** The system calls that need only to have their paths redirected. */
// prettier-ignore
const OPERANDS: readonly (readonly [readonly SyscallName[], ...Operand[]])[] = [
  [['execve', 'chdir', 'getxattr', 'listxattr'], [[0], 'reads', true]],
  [['execveat'], [[1, 0], 'reads', unlessNoFollow(4)]],
  [['lgetxattr', 'llistxattr'], [[0], 'reads', false]],
  [['inotify_add_watch'], [[1], 'reads', (call) => !(call.int(2) & IN_DONT_FOLLOW)]],
  [['mkdir', 'mknod'], [[0], 'creates', false]],
  [['mkdirat', 'mknodat'], [[1, 0], 'creates', false]],
  [['symlink'], [[1], 'creates', false]],
  [['symlinkat'], [[2, 1], 'creates', false]],
  [['link', 'rename'], [[0], 'changes', false], [[1], 'creates', false]],
  [['linkat'], [[1, 0], 'changes', (call) => (call.int(4) & atFlags.follow) !== 0], [[3, 2], 'creates', false]],
  [['unlink', 'rmdir', 'lsetxattr', 'lremovexattr'], [[0], 'changes', false]],
  [['unlinkat'], [[1, 0], 'changes', false]],
  [['renameat', 'renameat2'], [[1, 0], 'changes', false], [[3, 2], 'creates', false]],
  [['truncate', 'setxattr', 'removexattr'], [[0], 'changes', true]],
  [['chmod', 'chown', 'utime', 'utimes'], [[0], 'setsMetadata', true]],
  [['fchmodat', 'futimesat'], [[1, 0], 'setsMetadata', true]],
  [['fchmodat2', 'utimensat'], [[1, 0], 'setsMetadata', unlessNoFollow(3)]],
  [['lchown'], [[0], 'setsMetadata', false]],
  [['fchownat'], [[1, 0], 'setsMetadata', unlessNoFollow(4)]],
];

/** For each chown call, the position of the argument that holds the new owner. */
const OWNERS: Partial<Record<SyscallName, number>> = { chown: 1, lchown: 1, fchownat: 2 };

function redirectPaths(files: FileSystem, call: Syscall, operands: readonly Operand[]): SyscallOutcome {
  const owner = OWNERS[call.name];
  let args: ForwardedCall['args'] = owner === undefined ? {} : ownerArguments(call, owner, files.user);
  for (const [which, [[index], use, follows]] of operands.entries()) {
    const resolved = resolveArgument(files, call, follows, which);
    // Set-up scripts run chmod and chown on the devices. Report success, so that they carry on.
    if (use === 'setsMetadata' && resolved?.kind === 'machine') return 0;
    if (use === 'creates') refuseChange(resolved, 'EEXIST', 'EPERM');
    else if (use !== 'reads') refuseChange(resolved, 'EPERM', 'ENOENT');
    args = { ...args, ...redirected(files, resolved, index) };
  }
  return Object.keys(args).length > 0 ? { args } : undefined;
}

export const pathRules = (files: FileSystem): SyscallRule[] =>
  OPERANDS.flatMap(([names, ...operands]) =>
    names.map((call) => ({
      call,
      paths: operands.map(([path]) => path),
      handle: (made: Syscall) => redirectPaths(files, made, operands),
    })),
  );

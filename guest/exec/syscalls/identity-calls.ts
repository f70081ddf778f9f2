import { ints, longs } from '../../kernel/abi/bytes';
import { syscalls } from '../../kernel/abi/syscall-numbers';
import type { Channel } from '../channel/channel';
import type { User } from '../setup/user';
import { ANY_BIT, rulesFor, type Syscall, type SyscallOutcome, type SyscallRule } from './syscall';

const PR_SET_DUMPABLE = 4;
const RLIMIT_NOFILE = 7;
/** CLONE_UNTRACED, and every CLONE_NEW… flag. */
const CLONE_ESCAPES = 0x7e82_0000n;

/** Refuses the calls that reach a file or device without a path, or that change what a path means. */
const sandboxRules: SyscallRule[] = [
  { call: syscalls.clone, when: [0, CLONE_ESCAPES], handle: 'EPERM' },
  { call: syscalls.unshare, when: [0, CLONE_ESCAPES], handle: 'EPERM' },
  ...rulesFor(
    'EPERM',
    syscalls.setns,
    syscalls.mount,
    syscalls.chroot,
    syscalls.pivot_root,
    syscalls.iopl,
    syscalls.ioperm,
  ),
  ...rulesFor(
    'EPERM',
    syscalls.open_by_handle_at,
    syscalls.open_tree,
    syscalls.fsopen,
    syscalls.fspick,
    syscalls.fanotify_init,
  ),
  ...rulesFor('EOPNOTSUPP', syscalls.name_to_handle_at),
  // Programs fall back on the older calls, which pmulab does handle.
  ...rulesFor('ENOSYS', syscalls.clone3, syscalls.openat2, syscalls.io_uring_setup, syscalls.io_setup, syscalls.uselib),
  // The supervisor cannot inspect a process that is not dumpable, so that request is ignored.
  { call: syscalls.prctl, handle: (call) => (call.int(0) === PR_SET_DUMPABLE ? 0 : undefined) },
  { call: syscalls.perf_event_open, handle: 'ENOENT' },
];

function giveRootIds({ task, args }: Syscall): SyscallOutcome {
  for (const address of args.slice(0, 3)) task.write(address, ints(0));
  return 0;
}

/** In a chown, replaces root's IDs with the real user's. `first` is the position of the UID argument. */
export function ownerArguments(call: Syscall, first: number, { uid, gid }: User): Record<number, number> {
  return { [first]: call.int(first) || uid, [first + 1]: call.int(first + 1) || gid };
}

/** Root may raise RLIMIT_NOFILE, so cap the request in place of failing. `index` is the resource argument. */
function limitFiles(call: Syscall, index: number, channel: Channel): SyscallOutcome {
  if (call.int(index) !== RLIMIT_NOFILE) return undefined;
  const [, most] = /^Max open files +\d+ +(\d+)/m.exec(channel.readFile(`/proc/${call.task.tid}/limits`) ?? '') ?? [];
  if (most === undefined) return undefined;
  const wanted = call.task.read(call.arg(index + 1), 16);
  const limits = [0, 8]
    .map((at) => wanted.readBigUInt64LE(at))
    .map((limit) => (limit < BigInt(most) ? limit : BigInt(most)));
  return { args: { [index + 1]: longs(...limits) } };
}

/** Tells the program that it is root, although it has no privileges. */
export const identityRules = (user: User, channel: Channel): SyscallRule[] => [
  ...sandboxRules,
  ...rulesFor('success', syscalls.getuid, syscalls.geteuid, syscalls.getgid, syscalls.getegid, syscalls.getgroups),
  ...rulesFor('success', syscalls.setuid, syscalls.setgid, syscalls.setreuid, syscalls.setregid, syscalls.setgroups),
  ...rulesFor('success', syscalls.setresuid, syscalls.setresgid),
  ...rulesFor(giveRootIds, syscalls.getresuid, syscalls.getresgid),
  { call: syscalls.setrlimit, handle: (call) => limitFiles(call, 0, channel) },
  { call: syscalls.prlimit64, when: [2, ANY_BIT], handle: (call) => limitFiles(call, 1, channel) },
  { call: syscalls.fchown, handle: (call) => ({ args: ownerArguments(call, 1, user) }) },
];

import { ANY_BIT, answering, type Call, type Outcome, type Rule } from './call';
import { calls } from './call-numbers';
import { ints, longs } from './channel/bytes';
import type { Channel } from './channel/channel';
import type { User } from './user';

const PR_SET_DUMPABLE = 4;
const RLIMIT_NOFILE = 7;
/** CLONE_UNTRACED, and every CLONE_NEW… flag. */
const CLONE_ESCAPES = 0x7e82_0000n;

/** Ways to a file or a device that no path shows, and ways to change what a path means. */
const closedDoors: Rule[] = [
  { call: calls.clone, when: [0, CLONE_ESCAPES], serve: 'EPERM' },
  { call: calls.unshare, when: [0, CLONE_ESCAPES], serve: 'EPERM' },
  ...answering('EPERM', calls.setns, calls.mount, calls.chroot, calls.pivot_root, calls.iopl, calls.ioperm),
  ...answering('EPERM', calls.open_by_handle_at, calls.open_tree, calls.fsopen, calls.fspick, calls.fanotify_init),
  ...answering('EOPNOTSUPP', calls.name_to_handle_at),
  // Callers fall back on the older calls, which we follow.
  ...answering('ENOSYS', calls.clone3, calls.openat2, calls.io_uring_setup, calls.io_setup, calls.uselib),
  // Otherwise the supervisor could no longer see into the process.
  { call: calls.prctl, serve: (call) => (call.int(0) === PR_SET_DUMPABLE ? 0 : undefined) },
  { call: calls.perf_event_open, serve: 'ENOENT' },
];

function giveRootIds({ task, args }: Call): Outcome {
  for (const address of args.slice(0, 3)) task.write(address, ints(0));
  return 0;
}

/** A change of owner to root is one to the real user. `first` is the argument that holds the user. */
export function ownerArguments(call: Call, first: number, { uid, gid }: User): Record<number, number> {
  return { [first]: call.int(first) || uid, [first + 1]: call.int(first + 1) || gid };
}

/** Root may raise its limit on open files. The program gets as many as it can, and no error. `index` has the resource. */
function limitFiles(call: Call, index: number, channel: Channel): Outcome {
  if (call.int(index) !== RLIMIT_NOFILE) return undefined;
  const [, most] = /^Max open files +\d+ +(\d+)/m.exec(channel.readFile(`/proc/${call.task.tid}/limits`) ?? '') ?? [];
  if (most === undefined) return undefined;
  const wanted = call.task.read(call.arg(index + 1), 16);
  const limits = [0, 8]
    .map((at) => wanted.readBigUInt64LE(at))
    .map((limit) => (limit < BigInt(most) ? limit : BigInt(most)));
  return { args: { [index + 1]: longs(...limits) } };
}

/** The program believes that it is root, and is not. */
export const identityRules = (user: User, channel: Channel): Rule[] => [
  ...closedDoors,
  ...answering('success', calls.getuid, calls.geteuid, calls.getgid, calls.getegid, calls.getgroups),
  ...answering('success', calls.setuid, calls.setgid, calls.setreuid, calls.setregid, calls.setgroups),
  ...answering('success', calls.setresuid, calls.setresgid),
  ...answering(giveRootIds, calls.getresuid, calls.getresgid),
  { call: calls.setrlimit, serve: (call) => limitFiles(call, 0, channel) },
  { call: calls.prlimit64, when: [2, ANY_BIT], serve: (call) => limitFiles(call, 1, channel) },
  { call: calls.fchown, serve: (call) => ({ args: ownerArguments(call, 1, user) }) },
];

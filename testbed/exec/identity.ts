import { answering, type Call, type Outcome, type Rule } from './call';
import { calls } from './call-numbers';
import { ints } from './channel/bytes';
import type { User } from './user';

const PR_SET_DUMPABLE = 4;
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

/** The program believes that it is root, and is not. */
export const identityRules = (user: User): Rule[] => [
  ...closedDoors,
  ...answering('success', calls.getuid, calls.geteuid, calls.getgid, calls.getegid, calls.getgroups),
  ...answering('success', calls.setuid, calls.setgid, calls.setreuid, calls.setregid, calls.setgroups),
  ...answering('success', calls.setresuid, calls.setresgid),
  ...answering(giveRootIds, calls.getresuid, calls.getresgid),
  { call: calls.fchown, serve: (call) => ({ args: ownerArguments(call, 1, user) }) },
];

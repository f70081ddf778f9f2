import { bitsAt, lowBits, smaller } from '../../../base/numbers';
import { ints, longs, low32 } from '../../kernel/abi/bytes';
import type { Channel } from '../channel/channel';
import type { User } from '../setup/user';
import { ANY_BIT, rulesFor, type Syscall, type SyscallOutcome, type SyscallRule } from './syscall';

const PR_SET_DUMPABLE = 4;
const RLIMIT_NOFILE = 7;
const [CAPABILITIES, FIRST_CAPABILITY_VERSION] = [41, 0x1998_0330];
/** CLONE_UNTRACED, and every CLONE_NEW… flag. */
const CLONE_ESCAPES = 0x7e82_0000n;

/** Refuses the calls that reach a file or device without a path, or that change what a path means. */
const sandboxRules: SyscallRule[] = [
  { call: 'clone', when: [0, CLONE_ESCAPES], handle: 'EPERM' },
  { call: 'unshare', when: [0, CLONE_ESCAPES], handle: 'EPERM' },
  ...rulesFor('EPERM', 'setns', 'mount', 'chroot', 'pivot_root', 'iopl', 'ioperm'),
  ...rulesFor('EPERM', 'open_by_handle_at', 'open_tree', 'fsopen', 'fspick', 'fanotify_init'),
  // A task can have only one tracer. Linux gives this error wherever tracing is forbidden.
  { call: 'ptrace', handle: 'EPERM' },
  ...rulesFor('EOPNOTSUPP', 'name_to_handle_at'),
  // Programs fall back on the older calls, which pmulab does handle.
  ...rulesFor('ENOSYS', 'clone3', 'openat2', 'io_uring_setup', 'io_setup', 'uselib'),
  // The supervisor cannot inspect a process that is not dumpable, so that request is ignored.
  { call: 'prctl', handle: (call) => (call.int(0) === PR_SET_DUMPABLE ? 0 : undefined) },
  { call: 'perf_event_open', handle: 'ENOENT' },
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
  const limits = [0, 8].map((at) => smaller(wanted.readBigUInt64LE(at), BigInt(most)));
  return { args: { [index + 1]: longs(...limits) } };
}

/** The host kernel checks the arguments. The result is effective, permitted and inheritable, for 32 capabilities at a time. */
function giveCapabilities(call: Syscall, capabilities: bigint): undefined {
  const {
    task,
    args: [header, sets],
  } = call;
  if (sets === 0n) return;
  call.onSuccess = () => {
    const halves = task.read(header, 4).readUInt32LE() === FIRST_CAPABILITY_VERSION ? [0n] : [0n, 32n];
    task.write(sets, ints(...halves.map((shift) => low32(capabilities >> shift)).flatMap((half) => [half, half, 0])));
  };
}

export const capabilitiesWithout = (withheld: readonly number[]): bigint => lowBits(CAPABILITIES) & ~bitsAt(withheld);

/** Tells the program that it is root, with these capabilities, although it has no privileges. */
export const identityRules = (user: User, channel: Channel, capabilities: bigint): SyscallRule[] => [
  ...sandboxRules,
  ...rulesFor('success', 'getuid', 'geteuid', 'getgid', 'getegid', 'getgroups'),
  ...rulesFor('success', 'setuid', 'setgid', 'setreuid', 'setregid', 'setgroups'),
  ...rulesFor('success', 'setresuid', 'setresgid', 'capset'),
  { call: 'capget', handle: (call) => giveCapabilities(call, capabilities) },
  ...rulesFor(giveRootIds, 'getresuid', 'getresgid'),
  { call: 'setrlimit', handle: (call) => limitFiles(call, 0, channel) },
  { call: 'prlimit64', when: [2, ANY_BIT], handle: (call) => limitFiles(call, 1, channel) },
  { call: 'fchown', handle: (call) => ({ args: ownerArguments(call, 1, user) }) },
];

import { NS_PER_MS } from '../../../base/duration';
import { failure } from '../../kernel/abi/errno';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import { timespec, timeval } from '../../kernel/abi/time-formats';
import type { ForwardedCall, Syscall } from '../syscalls/syscall';
import { clockIds, isSimulatedClock } from './clock';

/** The timeout of a system call, and how to make the call without it. */
export interface Timeout {
  readonly ns: bigint;
  /** If set, `ns` is a time on this clock. Otherwise it is a duration. */
  readonly absoluteOn?: number;
  /** The changes that make the call wait for ever. */
  readonly untimed: Pick<ForwardedCall, 'name' | 'args'>;
  /** Returns the call's result when the timeout expires. */
  readonly expire: () => bigint;
  /** Writes the remaining time to the task's memory. */
  readonly report?: (leftNs: bigint, wasInterrupted: boolean) => void;
}

export const TIMER_ABSTIME = 1;
const futex = { realtime: 256, operation: 0x7f, wait: 0, lockPi: 6, absoluteWaits: [6, 9, 11, 13] };

function inMilliseconds(call: Syscall, index: number): Timeout | undefined {
  const ms = call.int(index);
  return ms < 0
    ? undefined
    : { ns: BigInt(ms) * BigInt(NS_PER_MS), untimed: { args: { [index]: -1 } }, expire: () => 0n };
}

const pointedTo = (call: Syscall, index: number, result: bigint, format = timespec): Timeout => ({
  ns: format.read(call.task, call.arg(index)),
  untimed: { args: { [index]: 0 } },
  expire: () => result,
});

const countingDown = (call: Syscall, index: number, format = timespec): Timeout => ({
  ...pointedTo(call, index, 0n, format),
  report: (leftNs) => format.write(call.task, call.arg(index), leftNs),
});

function sleep(call: Syscall, index: number, absoluteOn?: number): Timeout {
  const report = (leftNs: bigint, wasInterrupted: boolean): void => {
    if (wasInterrupted && absoluteOn === undefined) timespec.write(call.task, call.arg(index + 1), leftNs);
  };
  return { ...pointedTo(call, index, 0n), absoluteOn, untimed: { name: 'pause' }, report };
}

function select(call: Syscall, index: number, format = timespec): Timeout {
  const expire = (): bigint => {
    const none = Buffer.alloc(Math.ceil(Math.max(0, call.int(0)) / 64) * 8);
    for (const set of call.args.slice(1, 4)) if (set !== 0n) call.task.write(set, none);
    return 0n;
  };
  return { ...countingDown(call, index, format), expire };
}

function futexWait(call: Syscall, index: number): Timeout | undefined {
  const operation = call.int(1) & futex.operation;
  if (operation !== futex.wait && !futex.absoluteWaits.includes(operation)) return undefined;
  const id = call.int(1) & futex.realtime || operation === futex.lockPi ? clockIds.realtime : clockIds.monotonic;
  return { ...pointedTo(call, index, failure('ETIMEDOUT')), absoluteOn: operation === futex.wait ? undefined : id };
}

const clockSleep = (call: Syscall, index: number): Timeout | undefined =>
  isSimulatedClock(call.int(0)) ? sleep(call, index, call.int(1) & TIMER_ABSTIME ? call.int(0) : undefined) : undefined;

const queueWait = (call: Syscall, index: number): Timeout => ({
  ...pointedTo(call, index, failure('ETIMEDOUT')),
  absoluteOn: clockIds.realtime,
});

type TimeoutReader = (call: Syscall, index: number) => Timeout | undefined;

/** Each system call that takes a timeout, with the position of that argument. No timer is needed if it is zero. */
export const TIMED_CALLS: readonly (readonly [SyscallName, number, TimeoutReader])[] = [
  ['nanosleep', 0, sleep],
  ['clock_nanosleep', 2, clockSleep],
  ['poll', 2, inMilliseconds],
  ['epoll_wait', 3, inMilliseconds],
  ['epoll_pwait', 3, inMilliseconds],
  ['epoll_pwait2', 3, (call, index) => pointedTo(call, index, 0n)],
  ['ppoll', 2, countingDown],
  ['select', 4, (call, index) => select(call, index, timeval)],
  ['pselect6', 4, select],
  ['futex', 3, futexWait],
  ['rt_sigtimedwait', 2, (call, index) => pointedTo(call, index, failure('EAGAIN'))],
  ['semtimedop', 3, (call, index) => pointedTo(call, index, failure('EAGAIN'))],
  ['mq_timedsend', 4, queueWait],
  ['mq_timedreceive', 4, queueWait],
];

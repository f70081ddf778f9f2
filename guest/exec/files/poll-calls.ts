import { range } from '../../../base/collections';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import type { Channel } from '../channel/channel';
import type { Syscall, SyscallRule } from '../syscalls/syscall';
import type { AnonymousFiles } from './anonymous-files';

const POLLIN = 1;
const [POLLFD_BYTES, EPOLL_EVENT_BYTES] = [8, 12];

/** Returns the descriptors that a call has reported as readable. `ready` is the call's result. */
type ReadableOf = (call: Syscall, ready: number, channel: Channel) => number[];

const ofPoll: ReadableOf = (call) => {
  const entries = call.task.read(call.arg(0), call.int(1) * POLLFD_BYTES);
  return range(call.int(1))
    .map((index) => index * POLLFD_BYTES)
    .flatMap((at) => (entries.readUInt16LE(at + 6) & POLLIN ? [entries.readInt32LE(at)] : []));
};

const ofSelect: ReadableOf = (call) => {
  const set = call.task.readSome(call.arg(1), Math.ceil(call.int(0) / 8));
  return range(set.length * 8).filter((bit) => set.readUInt8(bit >> 3) & (1 << (bit & 7)));
};

/** An epoll event holds only the program's own datum. The epoll file's entry in /proc says whose that is. */
const ofEpoll: ReadableOf = (call, ready, channel) => {
  const events = call.task.read(call.arg(1), ready * EPOLL_EVENT_BYTES);
  const data = range(ready)
    .map((index) => index * EPOLL_EVENT_BYTES)
    .flatMap((at) => (events.readUInt32LE(at) & POLLIN ? [events.readBigUInt64LE(at + 4).toString(16)] : []));
  const info = channel.readFile(`/proc/${call.task.tid}/fdinfo/${call.int(0)}`) ?? '';
  return [...info.matchAll(/^tfd: *(\d+) events: *\w+ data: *(\w+)/gm)]
    .filter(([, , datum = '']) => data.includes(datum))
    .map(([, descriptor]) => Number(descriptor));
};

const WAITS: readonly (readonly [SyscallName, ReadableOf])[] = [
  ['poll', ofPoll],
  ['ppoll', ofPoll],
  ['select', ofSelect],
  ['pselect6', ofSelect],
  ['epoll_wait', ofEpoll],
  ['epoll_pwait', ofEpoll],
  ['epoll_pwait2', ofEpoll],
];

/** The host kernel does the waiting. These rules only tell an anonymous file that it was reported as readable. */
export const pollRules = (anonymousFiles: AnonymousFiles, channel: Channel): SyscallRule[] =>
  WAITS.map(([name, readableOf]) => ({
    call: name,
    handle(call): undefined {
      if (anonymousFiles.isEmpty) return;
      call.onSuccess = (ready) => {
        for (const descriptor of ready > 0n ? readableOf(call, Number(ready), channel) : [])
          anonymousFiles.at(call.task, descriptor)?.polled?.();
      };
    },
  }));

import { constants, readSync, writeSync } from 'node:fs';
import { errorCode } from '../../../base/input/text-file';
import { longs } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import { openFlags } from '../../kernel/abi/flags';
import { syscalls } from '../../kernel/abi/syscall-numbers';
import { timespec } from '../../kernel/abi/time-formats';
import type { VirtualFile } from '../../kernel/virtual-file';
import type { BackingFiles } from '../files/backing-files';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import { isSimulatedClock, type ProgramClock } from './clock';
import { IntervalTimer } from './interval-timer';
import { TIMER_ABSTIME } from './timeouts';

const COUNT_BYTES = 8;

interface Timerfd {
  readonly clockId: number;
  readonly timer: IntervalTimer;
  /** pmulab's own descriptor for the FIFO. */
  readonly fifo: number;
}

function drain(descriptor: number): void {
  try {
    readSync(descriptor, Buffer.alloc(COUNT_BYTES));
  } catch (error) {
    if (errorCode(error) !== 'EAGAIN') throw error;
  }
}

function read({ task, args: [, buffer, bytes] }: Syscall, { timer }: Timerfd): SyscallOutcome {
  if (bytes < COUNT_BYTES) throw new Errno('EINVAL');
  const after = (got: bigint): undefined => {
    if (got > 0n) task.write(buffer, longs(timer.collect() || 1));
  };
  return { after };
}

function getTime({ task, args }: Syscall, { timer }: Timerfd): SyscallOutcome {
  timer.writeSetting(task, args[1], timespec);
  return 0;
}

function setTime(call: Syscall, { clockId, timer, fifo }: Timerfd): SyscallOutcome {
  const times = timespec.readPair(call.task, call.arg(2));
  timer.writeSetting(call.task, call.arg(3), timespec);
  drain(fifo);
  timer.set(...times, call.int(1) & TIMER_ABSTIME ? clockId : undefined);
  return 0;
}

/** A timerfd is backed by a FIFO that pmulab writes to on expiry, so the host's poll and read can wait for it. */
export function timerfdRules(
  clock: ProgramClock,
  backingFiles: BackingFiles,
  makeFifo: (path: string) => void,
): SyscallRule[] {
  const timers = new WeakMap<VirtualFile, Timerfd>();

  function create(call: Syscall): SyscallOutcome {
    const [clockId, flags] = [call.int(0), call.int(1)];
    if (!isSimulatedClock(clockId) || flags & ~(constants.O_NONBLOCK | openFlags.closeOnExec))
      throw new Errno('EINVAL');
    const timer = new IntervalTimer(clock, () => void writeSync(fifo, longs(1)));
    const file = { name: 'anon_inode:[timerfd]', release: () => timer.stop() };
    const { descriptor: fifo, openCall } = backingFiles.anonymous(file, flags, makeFifo);
    timers.set(file, { clockId, timer, fifo });
    return openCall;
  }

  const onTimer = (number: number, handle: typeof read): SyscallRule => ({
    call: number,
    descriptors: [0],
    handle(call) {
      const file = backingFiles.at(call.strings[0] ?? '');
      const timer = file && timers.get(file);
      return timer && handle(call, timer);
    },
  });
  return [
    { call: syscalls.timerfd_create, handle: create },
    onTimer(syscalls.read, read),
    onTimer(syscalls.timerfd_settime, setTime),
    onTimer(syscalls.timerfd_gettime, getTime),
  ];
}

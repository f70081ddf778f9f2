import { constants, readSync, writeSync } from 'node:fs';
import { errorCode } from '../../../base/input/text-file';
import { longs } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import { openFlags } from '../../kernel/abi/flags';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import type { VirtualFile } from '../../kernel/virtual-file';
import type { AnonymousFiles } from '../files/anonymous-files';
import type { BackingFiles } from '../files/backing-files';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import { isSimulatedClock, type ProgramClock } from './clock';
import { IntervalTimer } from './interval-timer';

const COUNT_BYTES = 8;

interface Timerfd {
  readonly timer: IntervalTimer;
  /** pmulab's own descriptor for the FIFO. */
  readonly fifo: number;
}

function setTime(call: Syscall, { timer, fifo }: Timerfd): SyscallOutcome {
  timer.setTime(call);
  // Discard an expiry that the program has not read.
  try {
    readSync(fifo, Buffer.alloc(COUNT_BYTES));
  } catch (error) {
    if (errorCode(error) !== 'EAGAIN') throw error;
  }
  return 0;
}

function read({ task, args: [, buffer, bytes] }: Syscall, { timer }: Timerfd): SyscallOutcome {
  if (bytes < COUNT_BYTES) throw new Errno('EINVAL');
  const after = (got: bigint): undefined => {
    if (got > 0n) task.write(buffer, longs(timer.collect() || 1));
  };
  return { after };
}

/** A timerfd is backed by a FIFO that pmulab writes to on expiry, so the host's poll and read can wait for it. */
export function timerfdRules(
  clock: ProgramClock,
  backingFiles: BackingFiles,
  anonymousFiles: AnonymousFiles,
): SyscallRule[] {
  const timers = new WeakMap<VirtualFile, Timerfd>();

  function create(call: Syscall): SyscallOutcome {
    const [clockId, flags] = [call.int(0), call.int(1)];
    if (!isSimulatedClock(clockId) || flags & ~(constants.O_NONBLOCK | openFlags.closeOnExec))
      throw new Errno('EINVAL');
    const timer = new IntervalTimer(clock, () => void writeSync(fifo, longs(1)), clockId);
    const file = { name: 'anon_inode:[timerfd]', release: () => timer.stop() };
    const openCall = anonymousFiles.open(file, flags);
    const fifo = anonymousFiles.fifoOf(file);
    timers.set(file, { timer, fifo });
    return openCall;
  }

  const onTimer = (name: SyscallName, handle: typeof read): SyscallRule => ({
    call: name,
    descriptors: [0],
    handle(call) {
      const file = backingFiles.at(call.strings[0] ?? '');
      const timerfd = file && timers.get(file);
      return timerfd && handle(call, timerfd);
    },
  });
  return [
    { call: 'timerfd_create', handle: create },
    onTimer('read', read),
    onTimer('timerfd_settime', setTime),
    onTimer('timerfd_gettime', ({ task, args }, { timer }) => timer.writeSetting(task, args[1])),
  ];
}

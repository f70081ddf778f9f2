import { NS_PER_SECOND } from '../../../base/duration';
import { ints, longs } from '../../kernel/abi/bytes';
import { NS_PER_TICK, timespec, timeval } from '../../kernel/abi/time-formats';
import type { TreeFiles } from '../files/dentry';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { BusyWaitDetector } from './busy-waits';
import { clockIds, isSimulatedClock, type ProgramClock } from './clock';

export function clockRules(clock: ProgramClock): SyscallRule[] {
  function clockGetTime(call: Syscall): SyscallOutcome {
    if (!isSimulatedClock(call.int(0)) || call.arg(1) === 0n) return undefined;
    timespec.write(call.task, call.arg(1), clock.read(call.int(0)));
    return 0;
  }

  function getTimeOfDay(call: Syscall): SyscallOutcome {
    timeval.write(call.task, call.arg(0), clock.read(clockIds.realtime));
    if (call.arg(1) !== 0n) call.task.write(call.arg(1), ints(0, 0));
    return 0;
  }

  function time(call: Syscall): SyscallOutcome {
    const seconds = clock.read(clockIds.realtime) / NS_PER_SECOND;
    if (call.arg(0) !== 0n) call.task.write(call.arg(0), longs(seconds));
    return seconds;
  }

  const uptime = (): bigint => clock.read(clockIds.monotonic);
  return [
    { call: 'clock_gettime', handle: clockGetTime },
    { call: 'gettimeofday', handle: getTimeOfDay },
    { call: 'time', handle: time },
    // The host handles this call. It is reported only so that `BusyWaitDetector` sees it.
    { call: 'sched_yield', handle: () => undefined },
    {
      call: 'times',
      handle: () => ({ after: (result) => (result < 0n ? result : uptime() / NS_PER_TICK) }),
    },
    {
      call: 'sysinfo',
      handle: (call) => ({
        after(result): undefined {
          if (result === 0n) call.task.write(call.arg(0), longs(uptime() / NS_PER_SECOND));
        },
      }),
    },
  ];
}

export function clockFiles(clock: ProgramClock, busyWaits: BusyWaitDetector): TreeFiles {
  const read = (): string => {
    busyWaits.readRegister('uptime');
    return `${(Number(clock.read(clockIds.monotonic) / NS_PER_TICK) / 100).toFixed(2)} 0.00\n`;
  };
  return [['/proc/uptime', { read }]];
}

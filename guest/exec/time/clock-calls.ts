import { NS_PER_SECOND } from '../../../base/duration';
import type { Call, Outcome, Rule } from '../call';
import { calls } from '../call-numbers';
import { ints, longs } from '../channel/bytes';
import type { TreeFiles } from '../files/tree';
import { clockIds, isSimulatedClock, type ProgramClock } from './clock';
import { NS_PER_TICK, timespec, timeval } from './formats';
import type { Spins } from './spins';

export function clockRules(clock: ProgramClock): Rule[] {
  function clockGetTime(call: Call): Outcome {
    if (!isSimulatedClock(call.int(0)) || call.arg(1) === 0n) return undefined;
    timespec.write(call.task, call.arg(1), clock.read(call.int(0)));
    return 0;
  }

  function getTimeOfDay(call: Call): Outcome {
    timeval.write(call.task, call.arg(0), clock.read(clockIds.realtime));
    if (call.arg(1) !== 0n) call.task.write(call.arg(1), ints(0, 0));
    return 0;
  }

  function time(call: Call): Outcome {
    const seconds = clock.read(clockIds.realtime) / NS_PER_SECOND;
    if (call.arg(0) !== 0n) call.task.write(call.arg(0), longs(seconds));
    return seconds;
  }

  const uptime = (): bigint => clock.read(clockIds.monotonic);
  return [
    { call: calls.clock_gettime, serve: clockGetTime },
    { call: calls.gettimeofday, serve: getTimeOfDay },
    { call: calls.time, serve: time },
    // Only so that a loop of them is noticed.
    { call: calls.sched_yield, serve: () => undefined },
    {
      call: calls.times,
      serve: () => ({ after: (result) => (result < 0n ? result : uptime() / NS_PER_TICK) }),
    },
    {
      call: calls.sysinfo,
      serve: (call) => ({
        after(result): undefined {
          if (result === 0n) call.task.write(call.arg(0), longs(uptime() / NS_PER_SECOND));
        },
      }),
    },
  ];
}

export function clockFiles(clock: ProgramClock, spins: Spins): TreeFiles {
  const read = (): string => {
    spins.readRegister('uptime');
    return `${(Number(clock.read(clockIds.monotonic) / NS_PER_TICK) / 100).toFixed(2)} 0.00\n`;
  };
  return [['/proc/uptime', { read }]];
}

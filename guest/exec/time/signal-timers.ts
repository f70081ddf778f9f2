import { constants } from 'node:os';
import { cached } from '../../../base/collections';
import { NS_PER_SECOND } from '../../../base/duration';
import { ints, longs } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import { timeval } from '../../kernel/abi/time-formats';
import type { Task } from '../../kernel/task';
import type { Channel } from '../channel/channel';
import { CommandKind } from '../channel/protocol';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { TaskListener } from '../tasks';
import { isSimulatedClock, type ProgramClock } from './clock';
import { IntervalTimer } from './interval-timer';

const { SIGALRM } = constants.signals;
const ITIMER_REAL = 0;
const SI_TIMER = -2;
const SIGINFO_BYTES = 128;
const sigevent = { bytes: 20, signal: 8, notify: 12, thread: 16, none: 1, toThread: 4 } as const;

interface PosixTimer {
  readonly interval: IntervalTimer;
  overruns: number;
}

/** The timers that send signals: alarm, setitimer and timer_create. CPU-time timers are left to the host. */
export class SignalTimers implements TaskListener {
  private readonly alarms = new Map<number, IntervalTimer>();
  private readonly timers = new Map<number, Map<number, PosixTimer>>();

  constructor(
    private readonly clock: ProgramClock,
    private readonly channel: Channel,
  ) {}

  rules(): SyscallRule[] {
    const onAlarm = (call: SyscallName, handle: (call: Syscall, alarm: IntervalTimer) => number): SyscallRule => ({
      call,
      handle: (made) => (made.int(0) === ITIMER_REAL ? handle(made, this.alarmOf(made.task)) : undefined),
    });
    const onTimer = (call: SyscallName, handle: (call: Syscall, timer: PosixTimer) => SyscallOutcome): SyscallRule => ({
      call,
      handle: (made) => {
        const timer = this.timersOf(made.task).get(made.int(0));
        return timer && handle(made, timer);
      },
    });
    return [
      { call: 'alarm', handle: (call) => this.alarm(call) },
      onAlarm('getitimer', ({ task, args }, alarm) => alarm.writeSetting(task, args[1], timeval)),
      onAlarm('setitimer', ({ task, args: [, wanted, old] }, alarm) => {
        const [periodNs, firstNs] = wanted === 0n ? [0n, 0n] : timeval.readPair(task, wanted);
        alarm.writeSetting(task, old, timeval);
        alarm.set(periodNs, firstNs);
        return 0;
      }),
      { call: 'timer_create', handle: (call) => this.create(call) },
      onTimer('timer_settime', (call, { interval }) => {
        if (call.arg(2) === 0n) throw new Errno('EINVAL');
        return interval.setTime(call);
      }),
      onTimer('timer_gettime', ({ task, args }, { interval }) => interval.writeSetting(task, args[1])),
      onTimer('timer_getoverrun', (_call, { overruns }) => overruns),
      onTimer('timer_delete', (call, { interval }) => {
        interval.stop();
        this.timersOf(call.task).delete(call.int(0));
        return undefined;
      }),
    ];
  }

  /** As in Linux, execve deletes the POSIX timers and keeps the alarm. */
  executed({ pid }: Task): void {
    for (const { interval } of this.timers.get(pid)?.values() ?? []) interval.stop();
    this.timers.delete(pid);
  }

  ended(task: Task): void {
    if (task.tid !== task.pid) return;
    this.executed(task);
    this.alarms.get(task.pid)?.stop();
    this.alarms.delete(task.pid);
  }

  private alarmOf({ pid }: Task): IntervalTimer {
    return cached(this.alarms, pid, () => {
      const alarm: IntervalTimer = new IntervalTimer(this.clock, () => {
        alarm.collect();
        this.channel.send(CommandKind.Signal, 0, pid, SIGALRM);
      });
      return alarm;
    });
  }

  private timersOf({ pid }: Task): Map<number, PosixTimer> {
    return cached(this.timers, pid, () => new Map<number, PosixTimer>());
  }

  private alarm(call: Syscall): SyscallOutcome {
    const alarm = this.alarmOf(call.task);
    const leftNs = alarm.leftNs();
    alarm.set(0n, BigInt(call.int(0) >>> 0) * NS_PER_SECOND);
    // As in Linux, round to the nearest second, but return at least 1 if an alarm was pending.
    return leftNs === 0n ? 0n : (leftNs + NS_PER_SECOND / 2n) / NS_PER_SECOND || 1n;
  }

  /** The host kernel validates the request and allocates the timer ID. The host's timer is never started. */
  private create(call: Syscall): SyscallOutcome {
    const { task, args } = call;
    if (!isSimulatedClock(call.int(0))) return undefined;
    const after = (result: bigint): undefined => {
      if (result < 0n) return;
      const id = task.read(args[2], 4).readInt32LE();
      const event =
        args[1] === 0n ? Buffer.concat([longs(id), ints(SIGALRM, 0, 0)]) : task.read(args[1], sigevent.bytes);
      const [signal, notify] = [event.readInt32LE(sigevent.signal), event.readInt32LE(sigevent.notify)];
      const onExpiry = (): void => {
        if (notify === sigevent.none) return;
        timer.overruns = Number(timer.interval.collect() - 1n);
        const fields = [ints(signal, 0, SI_TIMER, 0, id, timer.overruns), event.subarray(0, sigevent.signal)];
        const thread = notify & sigevent.toThread ? event.readInt32LE(sigevent.thread) : 0;
        this.channel.send(CommandKind.Signal, thread, task.pid, signal, Buffer.concat(fields, SIGINFO_BYTES));
      };
      const timer: PosixTimer = { interval: new IntervalTimer(this.clock, onExpiry, call.int(0)), overruns: 0 };
      this.timersOf(task).set(id, timer);
    };
    return { after };
  }
}

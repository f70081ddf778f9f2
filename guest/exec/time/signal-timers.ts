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
import type { CpuTime } from './cpu-time';
import { IntervalTimer, type TimerClock } from './interval-timer';

const { SIGALRM, SIGVTALRM, SIGPROF } = constants.signals;
const ITIMER_REAL = 0;
/** ITIMER_VIRTUAL and ITIMER_PROF, each with the ID of the caller's CPU-time clock on which it runs. */
const CPU_ITIMERS = new Map([
  [1, { clockId: -7, signal: SIGVTALRM }],
  [2, { clockId: -8, signal: SIGPROF }],
]);
const SI_TIMER = -2;
const SIGINFO_BYTES = 128;
const sigevent = { bytes: 20, signal: 8, notify: 12, thread: 16, none: 1, toThread: 4 } as const;

interface PosixTimer {
  readonly interval: IntervalTimer;
  overruns: number;
}

/** The timers that send signals: alarm, setitimer and timer_create. */
export class SignalTimers implements TaskListener {
  private readonly alarms = new Map<number, Map<number, IntervalTimer>>();
  private readonly timers = new Map<number, Map<number, PosixTimer>>();

  /** Without `cpuTime`, timers of CPU time are left to the host. */
  constructor(
    private readonly clock: ProgramClock,
    private readonly channel: Channel,
    private readonly cpuTime: CpuTime | undefined,
  ) {}

  rules(): SyscallRule[] {
    const onAlarm = (call: SyscallName, handle: (call: Syscall, alarm: IntervalTimer) => number): SyscallRule => ({
      call,
      handle: (made) => {
        const timer = made.int(0) === ITIMER_REAL ? this.alarmOf(made.task) : this.cpuItimerOf(made.task, made.int(0));
        return timer && handle(made, timer);
      },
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

  /** As in Linux, execve deletes the POSIX timers and keeps the alarm and the other timers of setitimer. */
  executed({ pid }: Task): void {
    for (const { interval } of this.timers.get(pid)?.values() ?? []) interval.stop();
    this.timers.delete(pid);
  }

  ended(task: Task): void {
    if (task.tid !== task.pid) return;
    this.executed(task);
    for (const timer of this.alarms.get(task.pid)?.values() ?? []) timer.stop();
    this.alarms.delete(task.pid);
  }

  private alarmOf({ pid }: Task): IntervalTimer {
    return this.itimerOf(pid, ITIMER_REAL, this.clock, () => this.channel.send(CommandKind.Signal, 0, pid, SIGALRM));
  }

  private cpuItimerOf(task: Task, which: number): IntervalTimer | undefined {
    const kind = CPU_ITIMERS.get(which);
    const clock = kind && this.cpuTime?.clockOf(task, kind.clockId);
    if (!kind || !clock) return undefined;
    const signal = (): void => this.channel.send(CommandKind.Signal, this.interruptedIn(task), task.pid, kind.signal);
    return this.itimerOf(task.pid, which, clock, signal);
  }

  private itimerOf(pid: number, which: number, clock: TimerClock, signal: () => void): IntervalTimer {
    const ofProcess = cached(this.alarms, pid, () => new Map<number, IntervalTimer>());
    return cached(ofProcess, which, () => {
      const timer: IntervalTimer = new IntervalTimer(clock, () => {
        timer.collect();
        signal();
      });
      return timer;
    });
  }

  /** The thread that gets the signal of a CPU-time timer, or 0 for any thread of the process. */
  private interruptedIn({ pid }: Task): number {
    const task = this.cpuTime?.interrupted;
    return task?.pid === pid ? task.tid : 0;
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
    const cpuClock = this.cpuTime?.clockOf(task, call.int(0));
    if (!cpuClock && !isSimulatedClock(call.int(0))) return undefined;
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
        const preferred = cpuClock ? this.interruptedIn(task) : 0;
        const thread = notify & sigevent.toThread ? event.readInt32LE(sigevent.thread) : preferred;
        this.channel.send(CommandKind.Signal, thread, task.pid, signal, Buffer.concat(fields, SIGINFO_BYTES));
      };
      const interval = new IntervalTimer(cpuClock ?? this.clock, onExpiry, call.int(0));
      const timer: PosixTimer = { interval, overruns: 0 };
      this.timersOf(task).set(id, timer);
    };
    return { after };
  }
}

import { cached } from '../../../base/collections';
import { longs } from '../../kernel/abi/bytes';
import { NS_PER_TICK, timespec, timeval } from '../../kernel/abi/time-formats';
import type { Task } from '../../kernel/task';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { TaskListener, Tasks } from '../tasks';
import { CpuClock } from './cpu-clock';

const cpuClockIds = { process: 2, thread: 3 } as const;
/** A negative clock ID has these bits, and above them the complement of a task's ID, or of 0 for the caller. */
const idBits = { kind: 3, ofThread: 4, taskShift: 3 } as const;
/** CPUCLOCK_VIRT has only the time in user mode, and CLOCKFD is a device's clock. The other kinds have all CPU time. */
const clockKinds = { userOnly: 1, device: 3 } as const;
const rusageOf = { self: 0, children: -1, thread: 1 } as const;

/** In the machine's ticks. */
interface Times {
  user: bigint;
  kernel: bigint;
}

/** A thread's or a process's own time, and the clocks that show it. */
interface Account {
  times: Times;
  readonly userClock: CpuClock;
  readonly clock: CpuClock;
}

const noTimes = (): Times => ({ user: 0n, kernel: 0n });
const sum = (a: Times, b: Times): Times => ({ user: a.user + b.user, kernel: a.kernel + b.kernel });

/** The CPU time of tasks on the engine. The host's figures would be those of the engine, which is many times slower. */
export class CpuTime implements TaskListener {
  /** The thread whose execution has made a timer fall due. Linux prefers it for the timer's signal. */
  interrupted: Task | undefined;
  private readonly threads = new WeakMap<Task, Account>();
  /** By process ID, until the process has been waited for: its own time, and that of the children it has waited for. */
  private readonly processes = new Map<number, { own: Account; children: Times }>();

  constructor(
    private readonly tasks: Tasks,
    private readonly ticksPerNs: bigint,
  ) {}

  add(task: Task, times: Times): void {
    for (const account of this.accountsOf(task)) account.times = sum(account.times, times);
  }

  hasTimers(task: Task): boolean {
    return this.accountsOf(task).some(({ userClock, clock }) => userClock.hasTimers || clock.hasTimers);
  }

  /** Linux does this at each tick. Call it when the task is about to go on in user mode. */
  fireDueTimers(task: Task): void {
    this.interrupted = task;
    for (const { userClock, clock } of this.accountsOf(task)) {
      userClock.fireDueTimers();
      clock.fireDueTimers();
    }
  }

  /** The clock with this `clockid_t`, if it is the CPU time of a task of the run that the caller may read. */
  clockOf(caller: Task, id: number): CpuClock | undefined {
    if (id === cpuClockIds.process) return this.processOf(caller.pid).own.clock;
    if (id === cpuClockIds.thread) return this.threadOf(caller).clock;
    if (id >= 0 || (id & idBits.kind) === clockKinds.device) return undefined;
    const tid = ~(id >> idBits.taskShift);
    const task = tid === 0 ? caller : this.tasks.get(tid);
    if (!task || (id & idBits.ofThread ? task.pid !== caller.pid : task !== caller && tid !== task.pid))
      return undefined;
    const account = id & idBits.ofThread ? this.threadOf(task) : this.processOf(task.pid).own;
    return (id & idBits.kind) === clockKinds.userOnly ? account.userClock : account.clock;
  }

  /** The process ID may have been used before. */
  started({ tid }: Task): void {
    this.processes.delete(tid);
  }

  /** The host fills in the other fields of each result. `uptimeTicks` gives the result of `times`. */
  rules(uptimeTicks: () => bigint): SyscallRule[] {
    return [
      { call: 'clock_gettime', handle: (call) => this.readClock(call) },
      { call: 'getrusage', handle: (call) => ({ after: (result) => this.afterGetrusage(call, result) }) },
      { call: 'wait4', handle: (call) => ({ after: (result) => this.afterWait(call, Number(result)) }) },
      {
        call: 'times',
        handle: ({ task, args: [address] }) => {
          const { own, children } = this.processOf(task.pid);
          const ticks = [own.times.user, own.times.kernel, children.user, children.kernel];
          if (address !== 0n) task.write(address, longs(...ticks.map((each) => each / this.ticksPerNs / NS_PER_TICK)));
          return uptimeTicks();
        },
      },
    ];
  }

  private readClock(call: Syscall): SyscallOutcome {
    const clock = this.clockOf(call.task, call.int(0));
    if (!clock) return undefined;
    timespec.write(call.task, call.arg(1), clock.nowNs());
    return 0;
  }

  private afterGetrusage(call: Syscall, result: bigint): undefined {
    const { own, children } = this.processOf(call.task.pid);
    const ofProcess = call.int(0) === rusageOf.children ? children : own.times;
    const times = call.int(0) === rusageOf.thread ? this.threadOf(call.task).times : ofProcess;
    if (result === 0n) this.writeRusage(call, 1, times);
  }

  private afterWait(call: Syscall, pid: number): undefined {
    if (pid <= 0) return;
    const { own, children } = this.processOf(pid);
    this.writeRusage(call, 3, sum(own.times, children));
    // A child that has only stopped is still there.
    if (this.tasks.get(pid)) return;
    const parent = this.processOf(call.task.pid);
    parent.children = sum(parent.children, sum(own.times, children));
    this.processes.delete(pid);
  }

  private writeRusage(call: Syscall, index: number, { user, kernel }: Times): void {
    timeval.write(call.task, call.arg(index), user / this.ticksPerNs, kernel / this.ticksPerNs);
  }

  private accountsOf(task: Task): Account[] {
    return [this.threadOf(task), this.processOf(task.pid).own];
  }

  private threadOf(task: Task): Account {
    return cached(this.threads, task, () => this.newAccount());
  }

  private processOf(pid: number): { own: Account; children: Times } {
    return cached(this.processes, pid, () => ({ own: this.newAccount(), children: noTimes() }));
  }

  private newAccount(): Account {
    const account: Account = {
      times: noTimes(),
      userClock: new CpuClock(() => account.times.user / this.ticksPerNs),
      clock: new CpuClock(() => (account.times.user + account.times.kernel) / this.ticksPerNs),
    };
    return account;
  }
}

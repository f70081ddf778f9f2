import { cached } from '../../../base/collections';
import { longs } from '../../kernel/abi/bytes';
import { NS_PER_TICK, timespec, timeval } from '../../kernel/abi/time-formats';
import type { Task } from '../../kernel/task';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { TaskListener, Tasks } from '../tasks';

const cpuClockIds = { process: 2, thread: 3 } as const;
const rusageOf = { self: 0, children: -1, thread: 1 } as const;

/** In the machine's ticks. */
interface Times {
  user: bigint;
  kernel: bigint;
}

const noTimes = (): Times => ({ user: 0n, kernel: 0n });
const sum = (a: Times, b: Times): Times => ({ user: a.user + b.user, kernel: a.kernel + b.kernel });

/** The CPU time of tasks on the engine. The host's figures would be those of the engine, which is many times slower. */
export class CpuTime implements TaskListener {
  private readonly threads = new WeakMap<Task, Times>();
  /** By process ID, until the process has been waited for: its own time, and that of the children it has waited for. */
  private readonly processes = new Map<number, { own: Times; children: Times }>();

  constructor(
    private readonly tasks: Tasks,
    private readonly ticksPerNs: bigint,
  ) {}

  add(task: Task, times: Times): void {
    const process = this.processOf(task.pid);
    process.own = sum(process.own, times);
    this.threads.set(task, sum(this.threadOf(task), times));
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
          const ticks = [own.user, own.kernel, children.user, children.kernel];
          if (address !== 0n) task.write(address, longs(...ticks.map((each) => each / this.ticksPerNs / NS_PER_TICK)));
          return uptimeTicks();
        },
      },
    ];
  }

  private readClock(call: Syscall): SyscallOutcome {
    const { task } = call;
    if (call.int(0) !== cpuClockIds.process && call.int(0) !== cpuClockIds.thread) return undefined;
    const { user, kernel } = call.int(0) === cpuClockIds.thread ? this.threadOf(task) : this.processOf(task.pid).own;
    timespec.write(task, call.arg(1), (user + kernel) / this.ticksPerNs);
    return 0;
  }

  private afterGetrusage(call: Syscall, result: bigint): undefined {
    const { own, children } = this.processOf(call.task.pid);
    const ofProcess = call.int(0) === rusageOf.children ? children : own;
    const times = call.int(0) === rusageOf.thread ? this.threadOf(call.task) : ofProcess;
    if (result === 0n) this.writeRusage(call, 1, times);
  }

  private afterWait(call: Syscall, pid: number): undefined {
    if (pid <= 0) return;
    const { own, children } = this.processOf(pid);
    this.writeRusage(call, 3, sum(own, children));
    // A child that has only stopped is still there.
    if (this.tasks.get(pid)) return;
    const parent = this.processOf(call.task.pid);
    parent.children = sum(parent.children, sum(own, children));
    this.processes.delete(pid);
  }

  private writeRusage(call: Syscall, index: number, { user, kernel }: Times): void {
    timeval.write(call.task, call.arg(index), user / this.ticksPerNs, kernel / this.ticksPerNs);
  }

  private threadOf(task: Task): Times {
    return this.threads.get(task) ?? noTimes();
  }

  private processOf(pid: number): { own: Times; children: Times } {
    return cached(this.processes, pid, () => ({ own: noTimes(), children: noTimes() }));
  }
}

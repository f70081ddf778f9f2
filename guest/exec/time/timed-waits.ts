import { failure } from '../../kernel/abi/errno';
import type { Task } from '../../kernel/task';
import type { Channel } from '../channel/channel';
import { CommandKind } from '../channel/protocol';
import { ANY_BIT, type Syscall, type SyscallOutcome, type SyscallRule } from '../syscalls/syscall';
import type { TaskListener } from '../tasks';
import type { Timer } from '../../../base/timer-queue';
import type { ProgramClock } from './clock';
import { TIMED_CALLS, type Timeout } from './timeouts';

/** Linux turns this result into EINTR if a signal handler runs, and otherwise into a call to restart_syscall. */
const ERESTART_RESTARTBLOCK = -516n;
const ERESTARTNOINTR = -513n;
const INTERRUPTIONS = [failure('EINTR'), -512n, ERESTARTNOINTR, -514n, ERESTART_RESTARTBLOCK];

interface Wait {
  readonly call: Syscall;
  readonly timeout: Timeout;
  readonly dueNs: bigint;
}

/**
 * Handles the system calls that wait with a timeout. The call is forwarded to the host kernel without its timeout, so
 * that anything else can wake the task as usual, and is interrupted when the machine's clock reaches the deadline.
 */
export class TimedWaits implements TaskListener {
  private readonly timers = new WeakMap<Task, Timer>();
  /** Even an ignored signal interrupts a traced task. Its wait is kept here, to restart with the same deadline. */
  private readonly interrupted = new WeakMap<Task, Wait>();

  constructor(
    private readonly clock: ProgramClock,
    private readonly channel: Channel,
  ) {}

  rules(): SyscallRule[] {
    return [
      ...TIMED_CALLS.map(([name, index, timeoutOf]): SyscallRule => {
        const handle = (call: Syscall): SyscallOutcome => this.begin(call, timeoutOf(call, index));
        return { call: name, when: [index, ANY_BIT], handle };
      }),
      { call: 'restart_syscall', handle: (call) => this.restart(call) },
      { call: 'futex_waitv', handle: 'ENOSYS' },
    ];
  }

  ended(task: Task): void {
    this.timers.get(task)?.cancel();
  }

  private begin(call: Syscall, timeout: Timeout | undefined): SyscallOutcome {
    // A timeout of zero does not wait, so the host kernel can handle the call unchanged.
    const wait = timeout?.ns ? { call, timeout, dueNs: this.clock.dueFor(timeout.ns, timeout.absoluteOn) } : undefined;
    return this.wait(call.task, wait);
  }

  /** Compare the arguments: a signal handler may have ended the saved wait, and this may be another call's restart. */
  private restart({ task, args }: Syscall): SyscallOutcome {
    const wait = this.interrupted.get(task);
    return this.wait(task, wait?.call.args.join() === args.join() ? wait : undefined);
  }

  private wait(task: Task, wait: Wait | undefined): SyscallOutcome {
    this.interrupted.delete(task);
    if (!wait) return undefined;
    const { call, timeout, dueNs } = wait;
    let isOver = false;
    const timer = this.clock.at(dueNs, () => {
      isOver = true;
      this.channel.send(CommandKind.Interrupt, task.tid, 0);
    });
    this.timers.set(task, timer);
    const after = (result: bigint): bigint => {
      timer.cancel();
      const wasWoken = INTERRUPTIONS.includes(result);
      timeout.report?.(this.clock.leftUntil(dueNs), wasWoken && !isOver);
      if (wasWoken && isOver) return timeout.expire();
      if (!wasWoken || result === ERESTARTNOINTR) return result;
      this.interrupted.set(task, wait);
      return ERESTART_RESTARTBLOCK;
    };
    return { name: call.name, ...timeout.untimed, after };
  }
}

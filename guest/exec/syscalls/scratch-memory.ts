import { cached } from '../../../base/collections';
import { mmapFlags, PAGE_BYTES, PATH_BYTES } from '../../kernel/abi/flags';
import type { Task } from '../../kernel/task';
import { ExecError } from '../exec-error';
import type { TaskListener } from '../tasks';
import type { ForwardedCall } from './syscall';

/** Scratch memory has room for two paths, followed by one instruction operand. */
const PATHS_BYTES = 2 * PATH_BYTES;
const SCRATCH_BYTES = PATHS_BYTES + PAGE_BYTES;

/** Memory mapped in each thread to hold the changed arguments of forwarded calls. The stack may have no room. */
export class ScratchMemory implements TaskListener {
  private readonly addresses = new WeakMap<Task, bigint>();
  /** By process ID: the areas of threads that have ended, for new threads to reuse. */
  private readonly spare = new Map<number, bigint[]>();
  /** By process ID: the area of any one of its threads. */
  private readonly common = new Map<number, bigint>();

  of(task: Task): bigint | undefined {
    return this.addresses.get(task);
  }

  /** The threads of a process share this area: only one is stepped at a time, and a new thread has no area yet. */
  forOperand({ pid }: Task): bigint | undefined {
    const address = this.common.get(pid);
    return address === undefined ? undefined : address + BigInt(PATHS_BYTES);
  }

  /** The system call that maps a task's scratch memory. */
  mapFor(task: Task): ForwardedCall {
    const { read, write, isPrivate, anonymous } = mmapFlags;
    return {
      name: 'mmap',
      args: [0, SCRATCH_BYTES, read | write, isPrivate | anonymous, -1, 0],
      after: (address) => {
        if (address < 0n) throw new ExecError(`process ${task.pid} has no memory left for the supervisor`);
        this.addresses.set(task, address);
        this.common.set(task.pid, address);
        return undefined;
      },
    };
  }

  /** `isAlone`: the child has its own copy of the memory (fork), or sole use of it until execve (vfork). */
  inherit(child: Task, parent: Task, isAlone: boolean): void {
    const address = isAlone ? this.of(parent) : this.spare.get(child.pid)?.pop();
    if (address !== undefined) this.addresses.set(child, address);
    const common = this.common.get(parent.pid);
    if (common !== undefined) this.common.set(child.pid, common);
  }

  executed(task: Task): void {
    this.addresses.delete(task);
    this.spare.delete(task.pid);
    this.common.delete(task.pid);
  }

  ended(task: Task): void {
    const address = this.of(task);
    if (task.tid === task.pid) this.executed(task);
    else if (address !== undefined) cached(this.spare, task.pid, (): bigint[] => []).push(address);
  }
}

import { cached } from '../../../base/collections';
import { mmapFlags, PAGE_BYTES, PATH_BYTES } from '../../kernel/abi/flags';
import { syscalls } from '../../kernel/abi/syscall-numbers';
import type { Task } from '../../kernel/task';
import { ExecError } from '../exec-error';
import type { TaskListener } from '../tasks';
import type { ForwardedCall } from './syscall';

/** Room for two paths, and then for an instruction's operand. */
const PATHS_BYTES = 2 * PATH_BYTES;
const SCRATCH_BYTES = PATHS_BYTES + PAGE_BYTES;

/** A little memory for each thread, in which calls find what we put in their arguments. Its stack may have no room. */
export class ScratchMemory implements TaskListener {
  private readonly addresses = new WeakMap<Task, bigint>();
  /** By process: what its ended threads have left. */
  private readonly spare = new Map<number, bigint[]>();
  /** By process: any one of its threads'. */
  private readonly common = new Map<number, bigint>();

  of(task: Task): bigint | undefined {
    return this.addresses.get(task);
  }

  /** Only one instruction is stepped at a time, so the threads share this. A new one has made no call yet. */
  forOperand({ pid }: Task): bigint | undefined {
    const address = this.common.get(pid);
    return address === undefined ? undefined : address + BigInt(PATHS_BYTES);
  }

  /** The call that gives a task its own. */
  mapFor(task: Task): ForwardedCall {
    const { read, write, isPrivate, anonymous } = mmapFlags;
    return {
      number: syscalls.mmap,
      args: [0, SCRATCH_BYTES, read | write, isPrivate | anonymous, -1, 0],
      after: (address) => {
        if (address < 0n) throw new ExecError(`process ${task.pid} has no memory left for the supervisor`);
        this.addresses.set(task, address);
        this.common.set(task.pid, address);
        return undefined;
      },
    };
  }

  /** `isAlone`: the child has a copy of the memory, or has it to itself until it executes a program. */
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

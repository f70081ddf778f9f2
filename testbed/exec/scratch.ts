import { cached } from '../../pmu/base/collections';
import type { Passage } from './call';
import { calls } from './call-numbers';
import { ExecError } from './exec-error';
import type { Task } from './extension';
import { mapping } from './files/flags';
import type { TaskListener } from './tasks';

/** Room for two paths, each with the run's folder in front. */
const SCRATCH_BYTES = 3 * 4096;

/** A little memory for each thread, in which calls find what we put in their arguments. Its stack may have no room. */
export class Scratch implements TaskListener {
  private readonly addresses = new WeakMap<Task, bigint>();
  /** By process: what its ended threads have left. */
  private readonly spare = new Map<number, bigint[]>();

  of(task: Task): bigint | undefined {
    return this.addresses.get(task);
  }

  /** The call that gives a task its own. */
  mapFor(task: Task): Passage {
    const { read, write, isPrivate, anonymous } = mapping;
    return {
      number: calls.mmap,
      args: [0, SCRATCH_BYTES, read | write, isPrivate | anonymous, -1, 0],
      after: (address) => {
        if (address < 0n) throw new ExecError(`process ${task.pid} has no memory left for the supervisor`);
        this.addresses.set(task, address);
        return undefined;
      },
    };
  }

  /** `isAlone`: the child has a copy of the memory, or has it to itself until it executes a program. */
  inherit(child: Task, parent: Task, isAlone: boolean): void {
    const address = isAlone ? this.of(parent) : this.spare.get(child.pid)?.pop();
    if (address !== undefined) this.addresses.set(child, address);
  }

  executed(task: Task): void {
    this.addresses.delete(task);
    this.spare.delete(task.pid);
  }

  ended(task: Task): void {
    const address = this.of(task);
    if (task.tid === task.pid) this.spare.delete(task.pid);
    else if (address !== undefined) cached(this.spare, task.pid, (): bigint[] => []).push(address);
  }
}

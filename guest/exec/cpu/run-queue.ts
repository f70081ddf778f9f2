import type { SwitchReason } from '../../kernel/subsystem';
import type { Tracee } from '../tasks';

/**
 * Assigns the runnable tasks to the simulated CPUs, one to a CPU. A task stays on its CPU if that is free, and otherwise
 * takes the lowest free CPU that it is allowed. If there is none, it waits in one queue, first come first served.
 */
export class RunQueue {
  private readonly running = new Map<number, Tracee>();
  private waiting: Tracee[] = [];

  /** Whether more than one task can run. */
  get isShared(): boolean {
    return this.running.size + this.waiting.length > 1;
  }

  /** Makes a task runnable, unless it is already. */
  add(task: Tracee): void {
    if (task.isRunning || this.waiting.includes(task)) return;
    this.waiting.push(task);
    this.fillCpus();
  }

  runningOn(cpu: number): Tracee | undefined {
    return this.running.get(cpu);
  }

  remove(task: Tracee, reason: SwitchReason): void {
    this.waiting = this.waiting.filter((each) => each !== task);
    if (this.running.get(task.cpu) !== task) return;
    this.running.delete(task.cpu);
    task.switchOut(reason);
    this.fillCpus();
  }

  /** Sends a running task to the back of the queue if it may not stay on its CPU, or if it offers it to another. */
  reconsider(task: Tracee, offersCpu: boolean): void {
    this.fillCpus();
    const isWanted = offersCpu && this.waiting.some(({ affinity }) => affinity.includes(task.cpu));
    if (!isWanted && task.affinity.includes(task.cpu)) return;
    this.remove(task, 'preemption');
    this.add(task);
  }

  private fillCpus(): void {
    this.waiting = this.waiting.filter((task) => {
      const free = task.affinity.filter((cpu) => !this.running.has(cpu));
      const cpu = free.includes(task.cpu) ? task.cpu : free[0];
      if (cpu === undefined) return true;
      this.running.set(cpu, task);
      task.switchIn(cpu);
      return false;
    });
  }
}

import type { RetiredInstruction } from '../../sim';
import { Errno } from '../kernel/abi/errno';
import type { SyscallName } from '../kernel/abi/syscall-numbers';
import type { Subsystem, SwitchReason } from '../kernel/subsystem';
import type { PageFault, Task } from '../kernel/task';
import type { Channel } from './channel/channel';
import { CommandKind } from './channel/protocol';
import { sendableSiginfo } from './channel/sendable-siginfo';
import { blockedRegisters, USER_REGS_BYTES, UserRegs } from './channel/user-regs';

export type TaskListener = Pick<
  Subsystem,
  'started' | 'executed' | 'moved' | 'switched' | 'faulted' | 'samplesPageFaults' | 'ended'
>;

export class Tracee implements Task {
  affinity: readonly number[];
  cpu: number;
  isRunning: boolean;
  /** Whether it has started another process. */
  hasForked = false;
  private hasRun = false;
  /** The registers at the task's last stop that the supervisor reported. */
  lastStop = new UserRegs(Buffer.alloc(USER_REGS_BYTES));
  /**
   * On the engine: the program's own registers at its last stop, and whether it was about to make a system call. While
   * it is stopped at a precise limit, `after` is the instruction that it has just executed.
   */
  engineStop:
    | { readonly registers: UserRegs; readonly isSyscall: boolean; readonly after?: RetiredInstruction | undefined }
    | undefined;
  private located: { readonly eventNumber: number; readonly registers: UserRegs } | undefined;

  constructor(
    private readonly tasks: Tasks,
    public tid: number,
    readonly pid: number,
    { affinity, cpu }: Pick<Task, 'affinity' | 'cpu'>,
  ) {
    this.affinity = affinity;
    this.cpu = cpu;
    this.isRunning = !tasks.areScheduled;
  }

  /** `cpus` must be sorted and not empty. */
  setAffinity(cpus: readonly number[]): void {
    this.affinity = cpus;
    // A scheduled task may be ahead of the clock on its CPU, so it moves at its next turn.
    if (!cpus.includes(this.cpu) && !this.tasks.areScheduled) this.moveTo(cpus[0] ?? this.cpu);
  }

  moveTo(cpu: number): void {
    if (cpu === this.cpu || !this.affinity.includes(cpu)) return;
    this.cpu = cpu;
    for (const listener of this.tasks.listeners) listener.moved?.(this);
  }

  /** As in Linux, a new task's first CPU is no migration. */
  switchIn(cpu: number): void {
    if (this.hasRun) this.moveTo(cpu);
    [this.cpu, this.isRunning, this.hasRun] = [cpu, true, true];
    for (const listener of this.tasks.listeners) listener.switched?.(this);
  }

  switchOut(reason: SwitchReason): void {
    this.isRunning = false;
    for (const listener of this.tasks.listeners) listener.switched?.(this, reason);
  }

  get stopsAtPageFault(): boolean {
    return this.tasks.listeners.some((listener) => listener.samplesPageFaults?.());
  }

  /** The task has stopped a few instructions later, but a sample must show the instruction that faulted. */
  reportPageFault(fault: PageFault): void {
    const rip = this.registers().get('rip');
    this.registers().set('rip', fault.instruction);
    for (const listener of this.tasks.listeners) listener.faulted?.(this, fault);
    this.registers().set('rip', rip);
  }

  /** Reads up to `bytes` bytes, and stops at the first address that is not mapped. */
  readSome(address: bigint, bytes: number): Buffer {
    return this.tasks.channel.ask(CommandKind.Read, this.tid, address, bytes).payload;
  }

  read(address: bigint, bytes: number): Buffer {
    const data = this.readSome(address, bytes);
    if (data.length < bytes) throw new Errno('EFAULT');
    return data;
  }

  write(address: bigint, data: Uint8Array): void {
    if (data.length > 0) this.tasks.channel.send(CommandKind.Write, this.tid, address, 0, data);
  }

  /** Whether a system call is the program's own, and not one that the engine makes for itself. */
  isOwnCall(name: SyscallName): boolean {
    return (
      !this.tasks.areScheduled || (this.engineStop?.isSyscall === true && this.engineStop.registers.syscall === name)
    );
  }

  registers(): UserRegs {
    if (this.engineStop) return this.engineStop.registers;
    const { eventNumber, channel } = this.tasks;
    if (this.located?.eventNumber !== eventNumber)
      this.located = { eventNumber, registers: blockedRegisters(channel, this.tid, this.lastStop) };
    return this.located.registers;
  }

  name(): string {
    return this.tasks.channel.readFile(`/proc/${this.tid}/comm`)?.slice(0, -1) ?? '';
  }

  signal(given: Buffer, toProcess = false): void {
    const info = sendableSiginfo(given, this.tasks.areScheduled);
    this.tasks.channel.send(CommandKind.Signal, toProcess ? 0 : this.tid, this.pid, info.readInt32LE(), info);
    this.tasks.onSignal();
  }
}

/** The program's living threads. */
export class Tasks {
  readonly listeners: TaskListener[] = [];
  /** The supervisor's events so far. */
  eventNumber = 0;
  private readonly byTid = new Map<number, Tracee>();

  /** `areScheduled`: the tasks take turns on the CPUs. Otherwise each is always running, wherever it is. */
  constructor(
    readonly channel: Channel,
    readonly areScheduled: boolean,
    readonly onSignal: () => void,
  ) {}

  get size(): number {
    return this.byTid.size;
  }

  get(tid: number): Tracee | undefined {
    return this.byTid.get(tid);
  }

  all(): Tracee[] {
    return [...this.byTid.values()];
  }

  start(tid: number, pid: number, place: Pick<Task, 'affinity' | 'cpu'>, parent?: Tracee): Tracee {
    const task = new Tracee(this, tid, pid, place);
    this.byTid.set(tid, task);
    if (parent && parent.pid !== pid) parent.hasForked = true;
    for (const listener of this.listeners) listener.started?.(task, parent);
    return task;
  }

  /** A thread that calls execve takes the place of its thread group leader. */
  execute(task: Tracee): void {
    if (task.tid !== task.pid) {
      this.end(task.pid);
      this.byTid.delete(task.tid);
      this.byTid.set((task.tid = task.pid), task);
    }
    for (const listener of this.listeners) listener.executed?.(task);
  }

  end(tid: number): void {
    const task = this.byTid.get(tid);
    if (!task) return;
    for (const listener of this.listeners) listener.ended?.(task);
    this.byTid.delete(tid);
  }
}

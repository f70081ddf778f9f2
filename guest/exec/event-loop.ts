import { constants } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { present } from '../../base/collections';
import { CommandKind, EventKind, type SupervisorEvent } from './channel/protocol';
import { USER_REGS_BYTES, UserRegs } from './channel/user-regs';
import { ExecError } from './exec-error';
import { GUARDED_PREFIXES } from './files/host-guard';
import type { SimulatedKernel } from './simulated-kernel';
import type { Tracee } from './tasks';

const cloneFlags = { memory: 0x100n, vfork: 0x4000n, thread: 0x1_0000n } as const;
const CODE_SEGMENT_64 = 0x33n;
/** How often to yield to Node's event loop, so that pmulab's own signal handlers run. */
const YIELD_EVERY_NS = 10_000_000n;
/** After the command exits, its remaining processes may use this much CPU time to finish their output. */
const LINGERING_CPU_NS = 1_000_000_000n;

/** Converts a wait status to an exit status, as a shell does. */
const exitStatus = (status: number): number => (status & 0x7f ? 128 + (status & 0x7f) : status >> 8);

/** Handles the supervisor's events, one at a time, until the command has exited. */
export class EventLoop {
  /** False until the command's program has been loaded, which it never is if it cannot be run. */
  hasStarted = false;
  private firstPid = 0;
  private end: { readonly status: number; readonly cpuNs: bigint } | undefined;
  private offlineCount = 0;

  constructor(private readonly kernel: SimulatedKernel) {}

  forward(signal: NodeJS.Signals): void {
    this.kernel.channel.send(CommandKind.Forward, 0, constants.signals[signal]);
  }

  /** Returns the command's exit status. */
  async run({ signal, onCall }: { signal?: AbortSignal; onCall?: () => void }): Promise<number> {
    const { channel, dispatcher, files, machine, timePolicy, tasks } = this.kernel;
    this.firstPid = dispatcher.launch([files.backingFiles.prefix, '/proc/', ...GUARDED_PREFIXES]);
    const affinity = machine.registers.onlineCpus();
    tasks.start(this.firstPid, this.firstPid, { affinity, cpu: present(affinity[0]) });
    for (let nextYieldNs = 0n; ;) {
      signal?.throwIfAborted();
      const { ns, wantsIdle } = timePolicy.nextWait();
      const event = channel.ask(CommandKind.Wait, 0, ns, Number(wantsIdle || this.end !== undefined));
      const areAllAsleep = event.kind === EventKind.Idle && !timePolicy.holdsTasks;
      if (this.end && (areAllAsleep || event.cpuNs - this.end.cpuNs > LINGERING_CPU_NS)) break;
      tasks.eventNumber++;
      timePolicy.observe(event);
      this.leaveOfflineCpus();
      if (event.kind === EventKind.Call) onCall?.();
      this.handle(event);
      if (this.end && tasks.size === 0) break;
      if (process.hrtime.bigint() < nextYieldNs) continue;
      await setImmediate();
      nextYieldNs = process.hrtime.bigint() + YIELD_EVERY_NS;
    }
    this.kernel.close();
    return this.end.status;
  }

  private handle(event: SupervisorEvent): void {
    const { dispatcher, engine, traps, anonymousFiles, timePolicy, tasks } = this.kernel;
    const { kind, tid, value, payload } = event;
    const task = tasks.get(kind === EventKind.Executed ? value : tid);
    if (kind === EventKind.Released) anonymousFiles.closed(value);
    if (!task) return;
    this.kernel.currentTask = task;
    // The time policy may hold a stop back, and let it through during another task's event.
    const admit = (action: () => void): void =>
      timePolicy.admit(task, event, () => {
        this.kernel.currentTask = task;
        action();
      });
    if (payload.length > 0) {
      const registers = new UserRegs(payload);
      if (engine && kind === EventKind.Call && registers.syscall === 'tuxcall')
        return engine.handle(task, registers, payload.subarray(USER_REGS_BYTES));
      task.lastStop = registers;
    }
    if (kind === EventKind.Call) admit(() => dispatcher.handle(task, payload));
    if (kind === EventKind.Return) dispatcher.returned(task, payload);
    if (kind === EventKind.Fault && value === constants.signals.SIGBUS) engine?.catchUp(task);
    if (kind === EventKind.Fault) admit(() => traps.handle(task, event));
    if (kind === EventKind.Cloned) this.cloned(task, value, new UserRegs(payload));
    if (kind === EventKind.Executed) this.executed(task, new UserRegs(payload));
    if (kind !== EventKind.Ended) return;
    engine?.ended(task, value);
    tasks.end(tid);
    if (tid === this.firstPid) this.end ??= { status: exitStatus(value), cpuNs: event.cpuNs };
  }

  private cloned(parent: Tracee, tid: number, call: UserRegs): void {
    const { channel, scratch, tasks } = this.kernel;
    const flags = call.syscall === 'clone' ? call.get('rdi') : 0n;
    const child = tasks.start(tid, flags & cloneFlags.thread ? parent.pid : tid, parent, parent);
    scratch.inherit(child, parent, !(flags & cloneFlags.memory) || (flags & cloneFlags.vfork) !== 0n);
    for (const held of [tid, parent.tid]) channel.send(CommandKind.Resume, held, 0);
  }

  private executed(task: Tracee, registers: UserRegs): void {
    const { channel, engine, loader, scratch, taskChanges, tasks } = this.kernel;
    this.hasStarted = true;
    const isEngine = engine?.isLaunch(task) ?? false;
    // To the program and the subsystems, starting the engine is a part of the execve before it.
    if (isEngine) scratch.executed(task);
    else tasks.execute(task);
    if (registers.get('cs') !== CODE_SEGMENT_64)
      throw new ExecError(
        `exec runs only 64-bit programs, and ${channel.readLink(`/proc/${task.tid}/exe`) ?? 'this'} is not one`,
      );
    if (engine && !isEngine) return engine.launch(task, registers);
    if (!engine) taskChanges.mapped(task);
    loader.prepare(task, registers.get('rsp'), isEngine);
    channel.send(CommandKind.Resume, task.tid, 0);
  }

  /** Moves tasks off the CPUs that have gone offline. As in Linux, a task with no CPU left may run on any. */
  private leaveOfflineCpus(): void {
    const { machine, tasks } = this.kernel;
    const { offline, bus } = machine.faults;
    if (offline.length === this.offlineCount) return;
    this.offlineCount = offline.length;
    for (const task of tasks.all()) {
      const left = task.affinity.filter((cpu) => !offline.includes(cpu));
      task.setAffinity(left.length > 0 ? left : bus.onlineCpus());
    }
  }
}

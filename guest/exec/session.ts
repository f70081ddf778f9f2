import { constants } from 'node:os';
import { setImmediate } from 'node:timers/promises';
import { present } from '../../base/collections';
import { calls } from './call-numbers';
import { Command, type Event, EventKind } from './channel/protocol';
import { Registers } from './channel/registers';
import { ExecError } from './exec-error';
import { GUARDED_PREFIXES } from './files/host-guard';
import type { SimulatedKernel } from './kernel';
import type { Thread } from './tasks';

const cloneFlags = { memory: 0x100n, vfork: 0x4000n, thread: 0x1_0000n } as const;
const CODE_SEGMENT_64 = 0x33n;
/** The event loop runs this often, for pmulab's own signals. */
const TURN_NS = 10_000_000n;
/** When the command has ended, what it left running may compute this long, to finish its output. */
const LINGERING_CPU_NS = 1_000_000_000n;
const LINGERING_WAIT = { ns: TURN_NS, wantsIdle: true };

/** A wait status, as a shell reports it. */
const exitStatus = (status: number): number => (status & 0x7f ? 128 + (status & 0x7f) : status >> 8);

/** One run of a program: it takes the supervisor's events, one at a time, until the command has ended. */
export class Session {
  private firstPid = 0;
  private end: { readonly status: number; readonly cpuNs: bigint } | undefined;
  private offlineCount = 0;

  constructor(private readonly kernel: SimulatedKernel) {}

  forward(signal: NodeJS.Signals): void {
    this.kernel.channel.send(Command.Forward, 0, constants.signals[signal]);
  }

  /** Gives the command's exit status. */
  async run(): Promise<number> {
    const { channel, dispatch, files, machine, pace, tasks } = this.kernel;
    this.firstPid = dispatch.launch([files.placeholders.prefix, ...GUARDED_PREFIXES]);
    const affinity = machine.registers.onlineCpus();
    tasks.start(this.firstPid, this.firstPid, { affinity, cpu: present(affinity[0]) });
    for (let turnEndNs = 0n; ;) {
      const { ns, wantsIdle } = this.end ? LINGERING_WAIT : pace.nextWait();
      const event = channel.ask(Command.Wait, 0, ns, Number(wantsIdle));
      if (this.end && (event.kind === EventKind.Idle || event.cpuNs - this.end.cpuNs > LINGERING_CPU_NS)) break;
      pace.observe(event);
      this.leaveOfflineCpus();
      this.handle(event);
      if (this.end && tasks.size === 0) break;
      if (process.hrtime.bigint() < turnEndNs) continue;
      await setImmediate();
      turnEndNs = process.hrtime.bigint() + TURN_NS;
    }
    this.kernel.close();
    return this.end.status;
  }

  private handle(event: Event): void {
    const { dispatch, faults, files, pace, tasks } = this.kernel;
    const { kind, tid, value, payload } = event;
    const task = tasks.get(kind === EventKind.Executed ? value : tid);
    if (kind === EventKind.Released) files.placeholders.released(value);
    if (!task) return;
    if (kind === EventKind.Call) pace.admit(task, event, () => dispatch.serve(task, payload));
    if (kind === EventKind.Return) dispatch.returned(task, payload);
    if (kind === EventKind.Fault) pace.admit(task, event, () => faults.serve(task, event));
    if (kind === EventKind.Cloned) this.cloned(task, value, new Registers(payload));
    if (kind === EventKind.Executed) this.executed(task, new Registers(payload));
    if (kind === EventKind.Ended) tasks.end(tid);
    if (kind === EventKind.Ended && tid === this.firstPid)
      this.end ??= { status: exitStatus(value), cpuNs: event.cpuNs };
  }

  private cloned(parent: Thread, tid: number, call: Registers): void {
    const { channel, scratch, tasks } = this.kernel;
    const flags = call.get('call') === BigInt(calls.clone) ? call.get('rdi') : 0n;
    const child = tasks.start(tid, flags & cloneFlags.thread ? parent.pid : tid, parent, parent);
    scratch.inherit(child, parent, !(flags & cloneFlags.memory) || (flags & cloneFlags.vfork) !== 0n);
    for (const held of [tid, parent.tid]) channel.send(Command.Resume, held, 0);
  }

  private executed(task: Thread, registers: Registers): void {
    const { channel, loader, tasks } = this.kernel;
    tasks.execute(task);
    if (registers.get('cs') !== CODE_SEGMENT_64)
      throw new ExecError(
        `exec runs only 64-bit programs, and ${channel.readLink(`/proc/${task.tid}/exe`) ?? 'this'} is none`,
      );
    loader.prepare(task, registers.get('rsp'));
    channel.send(Command.Resume, task.tid, 0);
  }

  /** As Linux does, a task that is left with no CPU may run on any. */
  private leaveOfflineCpus(): void {
    const { machine, tasks } = this.kernel;
    const { offline, bus } = machine.faults;
    if (offline.length === this.offlineCount) return;
    this.offlineCount = offline.length;
    for (const task of tasks.all()) {
      const left = task.affinity.filter((cpu) => !offline.includes(cpu));
      task.confineTo(left.length > 0 ? left : bus.onlineCpus());
    }
  }
}

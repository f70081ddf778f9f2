import { cached } from '../../base/collections';
import { orUndefined } from '../../base/or-undefined';
import type { BranchChanges, Program } from '../../sim';
import type { Channel } from '../exec/channel/channel';
import { CommandKind } from '../exec/channel/protocol';
import { UserRegs } from '../exec/channel/user-regs';
import type { InstructionEmulator, TrappedInstruction } from '../exec/cpu/instructions';
import { trappedAt } from '../exec/cpu/scan';
import type { SyscallRule } from '../exec/syscalls/syscall';
import type { Tracee } from '../exec/tasks';
import { failure } from '../kernel/abi/errno';
import { pathBytes } from '../kernel/abi/bytes';
import { LONGEST_INSTRUCTION } from '../kernel/abi/iced';
import type { PageFault } from '../kernel/task';
import { describeInstruction } from './last-instruction';
import { executeEngine } from './launch';
import {
  branchesIn,
  type Budget,
  countsIn,
  encodeBudget,
  EngineMessage,
  liveCountsOf,
  pageFaultsIn,
  steppedIn,
  STOP_BYTES,
} from './protocol';
import { unsupportedInstruction } from './unsupported';

/** A thread has run for a while, and waits for its next turn. */
export interface EngineStop {
  /** What it has executed since its last stop. */
  readonly counts: readonly number[];
  /** What the branches that it was asked to record have changed, if there were any. */
  readonly branches: BranchChanges | undefined;
  /** Whoever reports these to the kernel empties the list. */
  readonly pageFaults: PageFault[];
  /** The program's own registers. */
  readonly registers: UserRegs;
  /** Whether it is about to make a system call. If it is resumed with no budget, it stops again when the call returns. */
  readonly isSyscall: boolean;
  /** The instruction that pmulab must execute for it, if any. */
  readonly instruction: TrappedInstruction | undefined;
  emulate(): void;
  resume(budget?: Budget): void;
}

/** Decides when each thread runs. */
export interface StopHandler {
  stopped(task: Tracee, stop: EngineStop): void;
  /** The task has executed this much, and is in the middle of an access that needs the clock to be up to date. */
  progressed(task: Tracee, counts: readonly number[]): void;
  /** The other threads of the task's process are about to exit, and must be resumed for that. */
  releaseOtherThreads(task: Tracee): void;
}

export interface EngineSettings {
  /** The compiled engine. */
  readonly path: string;
  /** The temporary folder of this run. */
  readonly folder: string;
  readonly program: Program;
  readonly warn: (message: string) => void;
  /** Called once the engine has mapped a new program, before its first instruction. */
  readonly loaded: (task: Tracee) => void;
}

/** What is known of a process that runs on the engine. */
interface EngineProcess {
  readonly name: string;
  /** The start of what Valgrind has printed. */
  output: string;
  hasCalledExit: boolean;
}

const NO_CALL = -1;
const MOST_OUTPUT = 1000;

/** Has the supervisor report the engine's messages, each with the stop that it may point to. */
export const engineRule: SyscallRule = { call: 'tuxcall', buffer: [1, STOP_BYTES], handle: () => undefined };

/** Starts every program on the engine, and answers the engine's messages. */
export class Engine {
  private readonly starting = new WeakSet<Tracee>();
  private readonly loading = new WeakSet<Tracee>();
  private readonly processes = new Map<number, EngineProcess>();
  /** For each task since its last stop: how to read its counts, and those that `catchUp` has already reported. */
  private readonly live = new WeakMap<
    Tracee,
    { readonly read: () => readonly number[]; reported?: readonly number[] }
  >();
  private readonly warned = new Set<string>();

  constructor(
    private readonly channel: Channel,
    private readonly instructions: InstructionEmulator,
    private readonly handler: StopHandler,
    private readonly settings: EngineSettings,
  ) {}

  /** Call this after a program's execve. The task resumes, and executes the engine. */
  launch(task: Tracee, registers: UserRegs): void {
    this.starting.add(task);
    this.loading.add(task);
    this.processes.delete(task.pid);
    this.processOf(task);
    executeEngine(this.channel, task, registers, { ...this.settings, caches: this.settings.program.caches });
  }

  /** Whether the task's execve is the one that `launch` caused. Each launch gives true once. */
  isLaunch(task: Tracee): boolean {
    return this.starting.delete(task);
  }

  handle(task: Tracee, call: UserRegs, stop: Buffer): void {
    // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment
    const message: EngineMessage = Number(call.get('rdi'));
    if (message <= EngineMessage.StopUnsupported)
      return this.handler.stopped(task, this.stopOf(task, message, call, stop));
    if (message === EngineMessage.ThreadsEnding) this.handler.releaseOtherThreads(task);
    const known = this.processOf(task);
    if (message === EngineMessage.Output && known.output.length < MOST_OUTPUT)
      known.output += task.readSome(call.get('rsi'), Number(call.get('rdx'))).toString();
    this.finish(task, call, 0n);
  }

  /** Call this before an access to a memory-mapped register, for which the engine itself does not stop. */
  catchUp(task: Tracee): void {
    const live = this.live.get(task);
    const counts = orUndefined(() => live?.read());
    if (!live || !counts) return;
    this.handler.progressed(task, this.unreported(task, counts));
    live.reported = counts;
  }

  /** Call this when a task has ended, with its wait status. An exit that the program did not ask for is Valgrind's. */
  ended(task: Tracee, status: number): void {
    const known = this.processes.get(task.tid);
    this.processes.delete(task.tid);
    if (!known || known.hasCalledExit || status & 0x7f) return;
    const lines = known.output.replace(/^(==\d+==|--\d+--|valgrind:) */gm, '').split('\n');
    this.warn(`the engine could not run '${known.name}': ${lines.find((line) => line !== '') ?? 'it did not start'}`);
  }

  private stopOf(task: Tracee, message: EngineMessage, call: UserRegs, stop: Buffer): EngineStop {
    const registers = new UserRegs(stop);
    const code = (): Buffer => task.readSome(registers.get('rip'), LONGEST_INSTRUCTION);
    const instruction = message === EngineMessage.StopEmulate ? trappedAt(code()) : undefined;
    const isSyscall = message === EngineMessage.StopSyscall;
    if (isSyscall && (registers.syscall === 'exit' || registers.syscall === 'exit_group'))
      this.processOf(task).hasCalledExit = true;
    if (message === EngineMessage.StopUnsupported) this.explainUnsupported(task, code());
    const isFirst = this.loading.delete(task);
    const slotCosts = this.settings.program.slotCostsOn(task.cpu);
    const stepped = steppedIn(stop);
    task.engineStop = { registers, isSyscall, after: stepped && describeInstruction(stepped, registers, slotCosts) };
    if (isFirst) this.settings.loaded(task);
    const counts = this.unreported(task, countsIn(stop));
    this.live.set(task, { read: liveCountsOf(stop, task) });
    let isRefused = false;
    return {
      counts,
      branches: branchesIn(stop, slotCosts.width),
      pageFaults: pageFaultsIn(stop),
      registers,
      isSyscall,
      instruction,
      emulate: () => {
        if (!instruction) return;
        if (this.instructions.execute(instruction, task, registers)) task.write(call.get('rsi'), registers.bytes);
        else isRefused = true;
      },
      resume: (budget) => {
        task.engineStop = { registers, isSyscall };
        if (budget) task.write(call.get('rdx'), encodeBudget(budget));
        this.finish(task, call, isRefused ? failure('EFAULT') : BigInt(budget !== undefined));
      },
    };
  }

  private unreported(task: Tracee, counts: readonly number[]): readonly number[] {
    const { reported } = this.live.get(task) ?? {};
    return reported ? counts.map((count, index) => count - (reported[index] ?? 0)) : counts;
  }

  private explainUnsupported(task: Tracee, code: Buffer): void {
    const instruction = unsupportedInstruction(code);
    if (instruction === undefined) return;
    this.warn(
      `'${this.processOf(task).name}' uses the instruction ${instruction}, which the engine cannot execute, ` +
        "so it gets SIGILL. Build it for AVX2 at most (-march=x86-64-v3), or add '--workload mixed' to run it uncounted",
    );
  }

  /** A forked process is first met when it sends a message, and by then has its parent's name. */
  private processOf({ pid }: Tracee): EngineProcess {
    return cached(this.processes, pid, () => ({
      name: pathBytes(this.channel.readFile(`/proc/${pid}/comm`) ?? '')
        .toString()
        .trim(),
      output: '',
      hasCalledExit: false,
    }));
  }

  private warn(message: string): void {
    if (!this.warned.has(message)) this.settings.warn(message);
    this.warned.add(message);
  }

  private finish({ tid }: Tracee, call: UserRegs, result: bigint): void {
    this.channel.send(CommandKind.Resume, tid, 0, 0, call.set('orig_rax', NO_CALL).set('rax', result).bytes);
  }
}

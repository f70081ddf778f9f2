import { countsOf, noRemainders, type Program, type SimulatedMachine } from '../../../sim';
import type { EngineStop } from '../../engine/engine';
import { kernelSymbols } from '../../kernel/procfs/kallsyms';
import type { UserRegs } from '../channel/user-regs';
import type { Tracee } from '../tasks';
import type { BusyWaitDetector } from './busy-waits';
import type { CpuTime } from './cpu-time';

/**
 * What a system call executes in the kernel ring before it takes effect, and again on its way back. The far branch is
 * SYSCALL or SYSRET.
 */
const syscallHalf = (loads: number, stores: number): number[] => [
  ...countsOf({
    instructions: 250,
    loads,
    stores,
    conditionalTaken: 15,
    conditionalNotTaken: 24,
    call: 5,
    return: 5,
    farBranch: 1,
  }),
];
const syscallCounts = { entry: syscallHalf(50, 50), return: syscallHalf(75, 25) } as const;

const SYSCALL_BYTES = 2n;

/** A loop that computes for this long between its looks at a clock is no busy wait, and soon ends by itself. */
const LONGEST_POLL_NS = 10_000n;

/** Appends what one task executes, in both rings, to the CPU that it runs on, and adds up its CPU time. */
export class TaskExecution {
  /** When it last returned from a system call. */
  userAfterTick = -1n;
  /** When it entered a system call, if the return from that call has not been appended to a CPU yet. */
  private kernelAfterTick: bigint | undefined;
  private remainders = noRemainders();

  constructor(
    private readonly task: Tracee,
    private readonly program: Program,
    private readonly machine: SimulatedMachine,
    private readonly cpuTime: CpuTime,
    private readonly busyWaits: BusyWaitDetector | undefined,
  ) {}

  get isInUser(): boolean {
    const { nowTick } = this.program;
    return nowTick > this.userAfterTick && nowTick <= (this.kernelAfterTick ?? nowTick);
  }

  /** A new program's cycles must not depend on the one that the task ran before. */
  dropRemainders(): void {
    this.remainders = noRemainders();
  }

  /** Appends what the task has executed to its CPU, and returns the tick at which its stop is due. */
  chargeStop({ counts, branches, registers, isSyscall, instruction }: EngineStop): bigint {
    const { task, program, busyWaits } = this;
    const { ticksPerNs } = this.machine.spec.timebase;
    const execution = this.machine.executionOf(task.cpu);
    this.chargeReturn(registers);
    execution.recordBranches(branches);
    if (this.chargeUser(counts) > LONGEST_POLL_NS * ticksPerNs) busyWaits?.forget(task);
    const userEndTick = program.knownUntil(task.cpu);
    if (isSyscall) {
      this.kernelAfterTick = userEndTick;
      const from = registers.get('rip') - SYSCALL_BYTES;
      execution.recordFarBranch({ from, to: kernelSymbols.do_syscall_64, fromRing: 'user', cycles: 1 });
    }
    let dueTick = isSyscall ? program.run(task.cpu, 'kernel', syscallCounts.entry, 0n, this.remainders) : userEndTick;
    if (isSyscall || (instruction && instruction !== 'rdpmc')) {
      // The CPU is halted for the time that a busy wait is charged, so that the counts remain those of real execution.
      const action = { call: isSyscall ? registers.syscall : undefined, instruction, callSite: registers.get('rsp') };
      dueTick += (busyWaits?.costBefore(task, action, 0n) ?? 0n) * ticksPerNs;
    }
    this.cpuTime.add(task, { user: 0n, kernel: dueTick - userEndTick });
    return dueTick;
  }

  /** Returns the ticks that the counts take. */
  chargeUser(counts: readonly number[]): bigint {
    const { task, program } = this;
    const startTick = program.knownUntil(task.cpu);
    const user = program.run(task.cpu, 'user', counts, 0n, this.remainders) - startTick;
    this.cpuTime.add(task, { user, kernel: 0n });
    return user;
  }

  /** Appends the return from the task's last system call, if that is still to do. */
  chargeReturn(registers: UserRegs): void {
    if (this.kernelAfterTick === undefined) return;
    const { task } = this;
    const startTick = this.program.knownUntil(task.cpu);
    this.userAfterTick = this.program.run(task.cpu, 'kernel', syscallCounts.return, 0n, this.remainders);
    this.kernelAfterTick = undefined;
    this.cpuTime.add(task, { user: 0n, kernel: this.userAfterTick - startTick });
    const cycles = Number((this.userAfterTick - startTick) / this.machine.spec.timebase.ticksPerCycle.core);
    const branch = { from: kernelSymbols.do_syscall_64, to: registers.get('rip'), fromRing: 'kernel', cycles } as const;
    this.machine.executionOf(task.cpu).recordFarBranch(branch);
  }
}

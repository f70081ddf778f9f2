import { constants } from 'node:os';
import type { Channel } from '../channel/channel';
import { CommandKind, type SupervisorEvent } from '../channel/protocol';
import { USER_REGS_BYTES, UserRegs } from '../channel/user-regs';
import type { ScratchMemory } from '../syscalls/scratch-memory';
import type { Tracee } from '../tasks';
import type { InstructionEmulator, TrappedInstruction } from './instructions';
import { TRAP } from './loader';
import type { MmioEmulator } from './mmio';
import { ESCAPE, trappedAt } from './scan';

const { SIGBUS, SIGILL, SIGSEGV } = constants.signals;

const codeOf = ({ payload }: SupervisorEvent): Buffer => payload.subarray(USER_REGS_BYTES + 8);

/** The trapped instruction that caused a fault, if any. RDPMC needs no patch, since it raises SIGSEGV by itself. */
export function trappedInstruction(fault: SupervisorEvent): TrappedInstruction | undefined {
  const code = codeOf(fault);
  return fault.value !== SIGBUS && code[0] === (fault.value === SIGILL ? TRAP : ESCAPE) ? trappedAt(code) : undefined;
}

/** Emulates the instruction if pmulab arranged the fault. Any other fault is delivered to the program as usual. */
export class TrapHandler {
  constructor(
    private readonly channel: Channel,
    private readonly scratch: ScratchMemory,
    private readonly instructions: InstructionEmulator,
    private readonly mmio: MmioEmulator,
  ) {}

  handle(task: Tracee, fault: SupervisorEvent): void {
    const registers = new UserRegs(fault.payload);
    const outcome = this.outcome(task, fault, registers);
    const [signal, { bytes }] = typeof outcome === 'number' ? [outcome, registers] : [0, outcome];
    this.channel.send(CommandKind.Resume, task.tid, signal, 0, bytes);
  }

  /** Returns the registers with which the task resumes, or the signal to deliver to it. */
  private outcome(task: Tracee, fault: SupervisorEvent, registers: UserRegs): UserRegs | number {
    const [name, scratch] = [trappedInstruction(fault), this.scratch.forOperand(task)];
    if (name) return this.instructions.execute(name, task, registers) ? registers : SIGSEGV;
    if (fault.value !== SIGBUS || scratch === undefined) return fault.value;
    return this.mmio.access(task, registers, fault.payload.readBigUInt64LE(USER_REGS_BYTES), codeOf(fault), scratch);
  }
}

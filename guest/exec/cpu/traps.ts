import { constants } from 'node:os';
import type { Channel } from '../channel/channel';
import { CommandKind, type SupervisorEvent } from '../channel/protocol';
import { USER_REGS_BYTES, UserRegs } from '../channel/user-regs';
import type { ScratchMemory } from '../syscalls/scratch-memory';
import type { Tracee } from '../tasks';
import type { InstructionEmulator, TrappedInstruction } from './instructions';
import { TRAP } from './loader';
import type { MmioEmulator } from './mmio';
import { ESCAPE, trapped } from './scan';

const { SIGBUS, SIGILL, SIGSEGV } = constants.signals;

const codeOf = ({ payload }: SupervisorEvent): Buffer => payload.subarray(USER_REGS_BYTES + 8);

/** The instruction that a fault stands for, if any. RDPMC faults by itself, even in code that was never scanned. */
export function trappedInstruction(fault: SupervisorEvent): TrappedInstruction | undefined {
  const [first, ...rest] = codeOf(fault);
  if (fault.value === SIGBUS || first !== (fault.value === SIGILL ? TRAP : ESCAPE)) return undefined;
  return (Object.keys(trapped) as TrappedInstruction[]).find((name) =>
    trapped[name].every((byte, index) => rest[index] === byte),
  );
}

/** Tells the faults that we have arranged from the program's own, which it gets as usual. */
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

  /** The registers to go on with, or the signal that the task gets. */
  private outcome(task: Tracee, fault: SupervisorEvent, registers: UserRegs): UserRegs | number {
    const [name, scratch] = [trappedInstruction(fault), this.scratch.forOperand(task)];
    if (name) return this.instructions.execute(name, task, registers) ? registers : SIGSEGV;
    if (fault.value !== SIGBUS || scratch === undefined) return fault.value;
    return this.mmio.access(task, registers, fault.payload.readBigUInt64LE(USER_REGS_BYTES), codeOf(fault), scratch);
  }
}

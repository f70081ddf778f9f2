import { constants } from 'node:os';
import type { Channel } from '../channel/channel';
import { Command, type Event } from '../channel/protocol';
import { Registers, REGISTERS_BYTES } from '../channel/registers';
import type { Scratch } from '../scratch';
import type { Thread } from '../tasks';
import type { Instructions, Trapped } from './instructions';
import { TRAP } from './loader';
import type { Mmio } from './mmio';
import { ESCAPE, trapped } from './scan';

const { SIGBUS, SIGILL, SIGSEGV } = constants.signals;

const codeOf = ({ payload }: Event): Buffer => payload.subarray(REGISTERS_BYTES + 8);

/** The instruction that a fault stands for, if any. RDPMC faults by itself, even in code that was never scanned. */
export function trappedBy(fault: Event): Trapped | undefined {
  const [first, ...rest] = codeOf(fault);
  if (fault.value === SIGBUS || first !== (fault.value === SIGILL ? TRAP : ESCAPE)) return undefined;
  return (Object.keys(trapped) as Trapped[]).find((name) => trapped[name].every((byte, index) => rest[index] === byte));
}

/** Tells the faults that we have arranged from the program's own, which it gets as usual. */
export class Faults {
  constructor(
    private readonly channel: Channel,
    private readonly scratch: Scratch,
    private readonly instructions: Instructions,
    private readonly mmio: Mmio,
  ) {}

  serve(task: Thread, fault: Event): void {
    const registers = new Registers(fault.payload);
    const outcome = this.outcome(task, fault, registers);
    const [signal, { bytes }] = typeof outcome === 'number' ? [outcome, registers] : [0, outcome];
    this.channel.send(Command.Resume, task.tid, signal, 0, bytes);
  }

  /** The registers to go on with, or the signal that the task gets. */
  private outcome(task: Thread, fault: Event, registers: Registers): Registers | number {
    const [name, scratch] = [trappedBy(fault), this.scratch.forOperand(task)];
    if (name) return this.instructions.execute(name, task, registers) ? registers : SIGSEGV;
    if (fault.value !== SIGBUS || scratch === undefined) return fault.value;
    return this.mmio.access(task, registers, fault.payload.readBigUInt64LE(REGISTERS_BYTES), codeOf(fault), scratch);
  }
}

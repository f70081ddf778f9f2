import { constants } from 'node:os';
import type { Channel } from '../channel/channel';
import { Command, type Event } from '../channel/protocol';
import { Registers, REGISTERS_BYTES } from '../channel/registers';
import type { Resume } from '../dispatch';
import type { Scratch } from '../scratch';
import type { Thread } from '../tasks';
import { type Instructions, trappedIn } from './instructions';
import { TRAP } from './loader';
import type { Mmio } from './mmio';
import { ESCAPE } from './scan';

const { SIGILL, SIGSEGV } = constants.signals;

/** Tells the faults that we have arranged from the program's own, which it gets as usual. */
export class Faults {
  constructor(
    private readonly channel: Channel,
    private readonly scratch: Scratch,
    private readonly instructions: Instructions,
    private readonly mmio: Mmio,
  ) {}

  serve(task: Thread, { value: signal, payload }: Event): Resume {
    const registers = new Registers(payload);
    const outcome = this.outcome(task, signal, registers, payload.subarray(REGISTERS_BYTES));
    const [passedOn, { bytes }] = typeof outcome === 'number' ? [outcome, registers] : [0, outcome];
    return () => this.channel.send(Command.Resume, task.tid, passedOn, 0, bytes);
  }

  private outcome(task: Thread, signal: number, registers: Registers, details: Buffer): Registers | number {
    const [address, code] = [details.readBigUInt64LE(), details.subarray(8)];
    // RDPMC faults by itself, even in code that was never scanned.
    const name = code[0] === (signal === SIGILL ? TRAP : ESCAPE) ? trappedIn(code) : undefined;
    if (name) return this.instructions.execute(name, task, registers) ? registers : SIGSEGV;
    const scratch = this.scratch.of(task);
    return signal === SIGSEGV && scratch !== undefined
      ? this.mmio.access(task, registers, address, code, scratch)
      : signal;
  }
}

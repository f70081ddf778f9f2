import { constants } from 'node:os';
import { lowBits } from '../../../base/numbers';
import { BusError } from '../../../pmu/bus/bus';
import { MemoryFile } from '../../kernel/devices/memory';
import type { Channel } from '../channel/channel';
import { CommandKind } from '../channel/protocol';
import { UserRegs } from '../channel/user-regs';
import type { BackingFiles } from '../files/backing-files';
import type { Tracee } from '../tasks';
import { operandAt } from './operand';

const { SIGSEGV, SIGBUS } = constants.signals;
/** The copy of the device's bytes keeps their alignment, up to that of the widest operand (AVX-512). */
const ALIGNMENT = 64n;

/**
 * Emulates an access to a mapping of /dev/mem. The mapping is of an empty file, so each access raises SIGBUS. The
 * emulator copies the device's bytes to scratch memory, points the instruction's address register at the copy,
 * single-steps the instruction on the host, gives the device what it stored, and restores that register.
 */
export class MmioEmulator {
  constructor(
    private readonly channel: Channel,
    private readonly backingFiles: BackingFiles,
  ) {}

  /** Returns the registers after the access, or the signal to deliver to the task. */
  access(
    task: Tracee,
    registers: UserRegs,
    faultAddress: bigint,
    code: Uint8Array,
    scratch: bigint,
  ): UserRegs | number {
    const mapped = this.mappingAt(task, faultAddress);
    const operand = mapped && operandAt(faultAddress, code, registers);
    if (!mapped || !operand) return SIGBUS;
    const { address, bytes, pointer, scale, resultBits } = operand;
    let copy = scratch + (address % ALIGNMENT);
    while ((copy - address) % scale !== 0n) copy += ALIGNMENT;
    const shift = (copy - address) / scale;
    const redirected = new UserRegs(registers.bytes).add(pointer, shift);
    let after;
    try {
      if (operand.reads) task.write(copy, mapped.file.load(address + mapped.toPhysical, bytes));
      const { value, payload } = this.channel.ask(CommandKind.Step, task.tid, 0, 0, redirected.bytes);
      if (value < 0) return SIGSEGV;
      if (operand.writes) mapped.file.store(address + mapped.toPhysical, task.readSome(copy, bytes));
      after = new UserRegs(payload);
    } catch (error) {
      if (error instanceof BusError) return SIGBUS;
      throw error;
    }
    if (resultBits === 0) return after.add(pointer, -shift);
    const result = lowBits(resultBits < 32 ? resultBits : 64);
    return after.set(pointer, (after.get(pointer) & result) | (registers.get(pointer) & ~result));
  }

  private mappingAt({ tid }: Tracee, address: bigint): { file: MemoryFile; toPhysical: bigint } | undefined {
    for (const line of (this.channel.readFile(`/proc/${tid}/maps`) ?? '').split('\n')) {
      const at = line.indexOf(this.backingFiles.prefix);
      const file = at < 0 ? undefined : this.backingFiles.at(line.slice(at));
      if (!(file instanceof MemoryFile)) continue;
      const [start = 0n, end = 0n, offset = 0n] = (/^(\w+)-(\w+) \S+ (\w+)/.exec(line) ?? [])
        .slice(1)
        .map((digits) => BigInt(`0x${digits}`));
      if (start <= address && address < end) return { file, toPhysical: offset - start };
    }
    return undefined;
  }
}

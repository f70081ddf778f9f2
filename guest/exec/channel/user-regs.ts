import { low32 } from '../../kernel/abi/bytes';
import { type SyscallName, syscallNames } from '../../kernel/abi/syscall-numbers';
import type { Channel } from './channel';

/** The fields of Linux's `user_regs_struct`. `orig_rax` is the number of the system call in progress. */
const NAMES =
  'r15 r14 r13 r12 rbp rbx r11 r10 r9 r8 rax rcx rdx rsi rdi orig_rax rip cs eflags rsp ss fs_base gs_base ds es fs gs';

export type RegisterName =
  | `r${'ax' | 'bx' | 'cx' | 'dx' | 'si' | 'di' | 'bp' | 'sp' | 'ip' | number}`
  | 'orig_rax'
  | 'eflags'
  | `${'c' | 's' | 'd' | 'e' | 'f' | 'g'}s`;

const OFFSETS = new Map(NAMES.split(' ').map((name, index) => [name, index * 8]));

export const USER_REGS_BYTES = OFFSETS.size * 8;

export const ARGUMENT_REGISTERS = ['rdi', 'rsi', 'rdx', 'r10', 'r8', 'r9'] as const;

/** The CPU registers of a stopped task, copied from the start of an event's payload. */
export class UserRegs {
  readonly bytes: Buffer;

  constructor(payload: Buffer) {
    this.bytes = Buffer.from(payload.subarray(0, USER_REGS_BYTES));
  }

  /** The system call in progress, if it is one that pmulab knows. */
  get syscall(): SyscallName | undefined {
    return syscallNames.get(low32(this.get('orig_rax')));
  }

  get(name: RegisterName): bigint {
    return this.bytes.readBigUInt64LE(OFFSETS.get(name));
  }

  set(name: RegisterName, value: bigint | number): this {
    this.bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)), OFFSETS.get(name));
    return this;
  }

  add(name: RegisterName, amount: bigint | number): this {
    return this.set(name, this.get(name) + BigInt(amount));
  }
}

/**
 * The registers of a task that may have gone on since its `lastStop`. If it is blocked in another system call, /proc
 * gives only the arguments, the stack pointer and the address. The other general registers are then 0.
 */
export function blockedRegisters(channel: Channel, tid: number, lastStop: UserRegs): UserRegs {
  const words = (channel.readFile(`/proc/${tid}/syscall`) ?? '').split(' ').slice(1).map(BigInt);
  const [rsp, rip] = words.splice(-2);
  if (rsp === undefined || rip === undefined || (rsp === lastStop.get('rsp') && rip === lastStop.get('rip')))
    return lastStop;
  const registers = new UserRegs(lastStop.bytes);
  registers.bytes.fill(0, 0, OFFSETS.get('rip'));
  ARGUMENT_REGISTERS.forEach((name, index) => registers.set(name, words[index] ?? 0n));
  return registers.set('rsp', rsp).set('rip', rip);
}

import { low32 } from '../../kernel/abi/bytes';
import type { ErrnoName } from '../../kernel/abi/errno';
import type { SyscallArgs } from '../../kernel/subsystem';
import type { PathArguments } from '../channel/protocol';
import { ARGUMENT_REGISTERS, USER_REGS_BYTES, UserRegs } from '../channel/user-regs';
import type { Tracee } from '../tasks';

/** A system call that waits for our verdict. */
export class Syscall {
  readonly registers: UserRegs;
  readonly number: number;
  readonly args: SyscallArgs;
  /** What its rule asks for: a descriptor's link and fdinfo, or each path and the link of its directory. */
  readonly strings: readonly string[];

  constructor(
    readonly task: Tracee,
    payload: Buffer,
  ) {
    this.registers = new UserRegs(payload);
    this.number = low32(this.registers.get('call'));
    this.args = ARGUMENT_REGISTERS.map((name) => this.registers.get(name)) as unknown as SyscallArgs;
    this.strings = payload.toString('latin1', USER_REGS_BYTES).split('\0');
  }

  arg(index: number): bigint {
    return this.args[index] ?? 0n;
  }

  /** An argument that is a C `int`. */
  int(index: number): number {
    return Number(BigInt.asIntN(32, this.arg(index)));
  }
}

/** The call goes on to the host's kernel, changed. The program gets its own registers back. */
export interface ForwardedCall {
  readonly number?: number;
  /** By position. Bytes are put in the task's memory, and their address is passed. */
  readonly args?: Readonly<Record<number, bigint | number | Uint8Array>>;
  /** Where the call leaves a file's user and group, which are to look like root's if they are the program's. */
  readonly ownerAt?: bigint;
  /** Sees the result, and may give another or throw an `Errno`. */
  readonly after?: (result: bigint) => bigint | number | undefined;
}

/** A result, a passage, or `undefined`: a later rule may serve it, or else the host's kernel as it stands. */
export type SyscallOutcome = bigint | number | ForwardedCall | undefined;

export interface SyscallRule {
  readonly call: number;
  /** It applies only if this argument has any of these bits set. */
  readonly when?: readonly [argument: number, bits: bigint];
  /** A function; or, at no cost, an error, success, or leaving it to the host's kernel whatever later rules say. */
  readonly handle: ((call: Syscall) => SyscallOutcome) | ErrnoName | 'success' | 'host';
  /** The arguments that are descriptors. We hear of the call only if one is watched, unless `always`. */
  readonly descriptors?: readonly number[];
  readonly always?: boolean;
  readonly paths?: readonly PathArguments[];
}

/** For `when`: the argument is not zero. */
export const ANY_BIT = 2n ** 64n - 1n;

export const rulesFor = (handle: SyscallRule['handle'], ...numbers: number[]): SyscallRule[] =>
  numbers.map((call) => ({ call, handle }));

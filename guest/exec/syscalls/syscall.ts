import { present } from '../../../base/collections';
import type { ErrnoName } from '../../kernel/abi/errno';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import type { SyscallArgs } from '../../kernel/subsystem';
import type { PathArguments } from '../channel/protocol';
import { ARGUMENT_REGISTERS, USER_REGS_BYTES, UserRegs } from '../channel/user-regs';
import type { Tracee } from '../tasks';

/** A system call, stopped on entry until pmulab has handled it. */
export class Syscall {
  readonly registers: UserRegs;
  readonly name: SyscallName;
  readonly args: SyscallArgs;
  /** The strings that the rule asked for: a descriptor's link and fdinfo, or each path and its directory's link. */
  readonly strings: readonly string[];
  /** A rule may set this and then decline the call. It is called if the host kernel carries the call out. */
  onSuccess: ((result: bigint) => void) | undefined;

  constructor(
    readonly task: Tracee,
    payload: Buffer,
  ) {
    this.registers = new UserRegs(payload);
    this.name = present(this.registers.syscall);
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

/** A call that is passed to the host kernel with changes. The program's own registers are restored on return. */
export interface ForwardedCall {
  readonly name?: SyscallName;
  /** New arguments, by position. Bytes are copied to scratch memory, and their address is passed. */
  readonly args?: Readonly<Record<number, bigint | number | Uint8Array>>;
  /** Where the call writes a file's UID and GID. The supervisor replaces the program's own IDs there with root's. */
  readonly ownerAt?: bigint;
  /** Called with the host's result. It may return another result or a further call to make, or throw an `Errno`. */
  readonly after?: (result: bigint) => SyscallOutcome;
}

/** `undefined` passes the call to the next rule or, after the last, unchanged to the host kernel. */
export type SyscallOutcome = bigint | number | ForwardedCall | undefined;

export interface SyscallRule {
  readonly call: SyscallName;
  /** The rule applies only if this argument has any of these bits set. */
  readonly when?: readonly [argument: number, bits: bigint];
  /** A handler, or a verdict that seccomp applies without stopping the task. `host` skips all later rules. */
  readonly handle: ((call: Syscall) => SyscallOutcome) | ErrnoName | 'success' | 'host';
  /** The arguments that are descriptors. Unless `always` is set, the call is reported only if one is watched. */
  readonly descriptors?: readonly number[];
  readonly always?: boolean;
  readonly paths?: readonly PathArguments[];
  /** An argument that points to this many bytes, which the supervisor sends in place of the strings. */
  readonly buffer?: readonly [argument: number, bytes: number];
}

/** With this as its bits, `when` tests that the argument is not zero. */
export const ANY_BIT = 2n ** 64n - 1n;

export const rulesFor = (handle: SyscallRule['handle'], ...names: SyscallName[]): SyscallRule[] =>
  names.map((call) => ({ call, handle }));

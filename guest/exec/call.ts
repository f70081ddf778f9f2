import { low32 } from './channel/bytes';
import type { PathArguments } from './channel/protocol';
import { ARGUMENT_REGISTERS, Registers, REGISTERS_BYTES } from './channel/registers';
import type { ErrnoName } from '../kernel/errno';
import type { Arguments } from '../kernel/extension';
import type { Thread } from './tasks';

/** A system call that waits for our verdict. */
export class Call {
  readonly registers: Registers;
  readonly number: number;
  readonly args: Arguments;
  /** What its rule asks for: a descriptor's link and fdinfo, or each path and the link of its directory. */
  readonly strings: readonly string[];

  constructor(
    readonly task: Thread,
    payload: Buffer,
  ) {
    this.registers = new Registers(payload);
    this.number = low32(this.registers.get('call'));
    this.args = ARGUMENT_REGISTERS.map((name) => this.registers.get(name)) as unknown as Arguments;
    this.strings = payload.toString('latin1', REGISTERS_BYTES).split('\0');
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
export interface Passage {
  readonly number?: number;
  /** By position. Bytes are put in the task's memory, and their address is passed. */
  readonly args?: Readonly<Record<number, bigint | number | Uint8Array>>;
  /** Where the call leaves a file's user and group, which are to look like root's if they are the program's. */
  readonly ownerAt?: bigint;
  /** Sees the result, and may give another or throw an `Errno`. */
  readonly after?: (result: bigint) => bigint | number | undefined;
}

/** A result, a passage, or `undefined`: a later rule may serve it, or else the host's kernel as it stands. */
export type Outcome = bigint | number | Passage | undefined;

export interface Rule {
  readonly call: number;
  /** It applies only if this argument has any of these bits set. */
  readonly when?: readonly [argument: number, bits: bigint];
  /** A function; or, at no cost, an error, success, or leaving it to the host's kernel whatever later rules say. */
  readonly serve: ((call: Call) => Outcome) | ErrnoName | 'success' | 'host';
  /** The arguments that are descriptors. We hear of the call only if one is watched, unless `always`. */
  readonly descriptors?: readonly number[];
  readonly always?: boolean;
  readonly paths?: readonly PathArguments[];
}

/** For `when`: the argument is not zero. */
export const ANY_BIT = 2n ** 64n - 1n;

export const answering = (serve: Rule['serve'], ...numbers: number[]): Rule[] =>
  numbers.map((call) => ({ call, serve }));

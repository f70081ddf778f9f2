// This file mirrors ../supervisor/protocol.h, which documents each message.

export const HEADER_BYTES = 32;

export enum CommandKind {
  Launch,
  Wait,
  Resume,
  Read,
  Write,
  Patch,
  ReadLink,
  ReadFile,
  Interrupt,
  Signal,
  Forward,
  Step,
  Watch,
  Cpuid,
  Absent,
}

export const resumeFlags = { restoreCall: 1 << 8, reportReturn: 1 << 9, hasResult: 1 << 10 } as const;

export enum EventKind {
  Reply,
  Failed,
  Started,
  Call,
  Return,
  Fault,
  Cloned,
  Executed,
  Ended,
  Released,
  Idle,
  Timeout,
}

export interface SupervisorEvent {
  readonly kind: EventKind;
  readonly tid: number;
  readonly value: number;
  /** The CPU time that the program has used on the host. */
  readonly cpuNs: bigint;
  readonly payload: Buffer;
}

export enum FilterAction {
  Allow,
  Refuse,
  Report,
  ReportIfWatched,
}

/** The positions of the arguments that hold a path and, in `openat` and the like, its directory descriptor. */
export type PathArguments = readonly [name: number, directory?: number];

export interface FilterRule {
  readonly call: number;
  readonly action: FilterAction;
  readonly error: number;
  /** The rule applies only if this argument has any of these bits set. */
  readonly when?: readonly [argument: number, bits: bigint];
  readonly descriptors?: readonly number[];
  readonly paths?: readonly PathArguments[];
  readonly buffer?: readonly [argument: number, bytes: number];
}

const RULE_BYTES = 24;
const BUFFER_OFFSET = 18;
const NO_ARGUMENT = 0xff;

export function encodeRule({ call, action, error, when, descriptors = [], paths = [], buffer }: FilterRule): Buffer {
  const bytes = Buffer.alloc(RULE_BYTES);
  bytes.writeBigUInt64LE(when?.[1] ?? 0n);
  const next = bytes.writeUInt16LE(call, 8);
  const descriptorBits = descriptors.reduce((bits, index) => bits | (1 << index), 0);
  const pathFields = [0, 1].flatMap((index) => [paths[index]?.[0] ?? NO_ARGUMENT, paths[index]?.[1] ?? NO_ARGUMENT]);
  bytes.set([when?.[0] ?? NO_ARGUMENT, action, error, descriptorBits, ...pathFields], next);
  bytes.writeUInt8(buffer?.[0] ?? NO_ARGUMENT, bytes.writeUInt16LE(buffer?.[1] ?? 0, BUFFER_OFFSET));
  return bytes;
}

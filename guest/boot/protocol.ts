// This file mirrors plugin/protocol.h, which documents each message.
import { type AcceptedInterrupt, type ExecutionLimit, GUEST_RECORD_LENGTH } from '../../sim';

export enum PluginRequestKind {
  Start,
  Sync,
  ReadMsr,
  WriteMsr,
  ReadPmc,
  ReadPci,
  WritePci,
  ReadMmio,
  WriteMmio,
  Cpuid,
  Hypercall,
}

export enum AccessOutcome {
  Done,
  Fault,
  Pass,
}

export const MOST_PAYLOAD_BYTES = 65_536;
export const MOST_GUEST_CPUS = 255;
const MOST_REGIONS = 2048;
const [REQUEST_BYTES, REPLY_BYTES] = [48, 40];
const RECORD_BYTES = GUEST_RECORD_LENGTH * Float64Array.BYTES_PER_ELEMENT;
const INTERRUPT_ADDRESS = 0xfee0_0000;

export interface PluginRequest {
  readonly kind: PluginRequestKind;
  readonly cpu: number;
  readonly size: number;
  readonly ns: bigint;
  readonly ip: bigint;
  readonly address: bigint;
  readonly value: bigint;
  /** The totals of every CPU. */
  readonly records: Float64Array;
  readonly payload: Buffer;
}

/** The part of a reply that answers the request. */
export interface PluginAnswer {
  readonly outcome?: AccessOutcome;
  readonly value?: bigint;
  readonly payload?: Uint8Array;
}

/** The part that every reply has. */
export interface PluginOrders {
  readonly interrupts: readonly AcceptedInterrupt[];
  readonly limits: readonly ExecutionLimit[];
  readonly deadlineNs: bigint;
  readonly countsMemory: boolean;
}

export interface PhysicalRegion {
  readonly base: bigint;
  readonly bytes: bigint;
}

export interface PluginSetup {
  readonly nsPerStep: number;
  readonly tscPerNs: number;
  readonly icountShift: number;
  readonly sendsStack: boolean;
  readonly apicIds: readonly number[];
  readonly regions: readonly PhysicalRegion[];
}

export const mostRequestBytes = (cpus: number): number => REQUEST_BYTES + cpus * RECORD_BYTES + MOST_PAYLOAD_BYTES;

/** Returns undefined if `bytes` is only the beginning of a request. */
export function decodeRequest(bytes: Buffer, cpus: number): PluginRequest | undefined {
  if (bytes.length < REQUEST_BYTES) return undefined;
  // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment
  const kind: PluginRequestKind = bytes.readUInt32LE();
  const payloadStart = REQUEST_BYTES + (kind === PluginRequestKind.Start ? 0 : cpus * RECORD_BYTES);
  if (bytes.length < payloadStart + bytes.readUInt32LE(12)) return undefined;
  const records = new Float64Array(cpus * GUEST_RECORD_LENGTH);
  bytes.copy(new Uint8Array(records.buffer), 0, REQUEST_BYTES, payloadStart);
  return {
    kind,
    cpu: bytes.readUInt32LE(4),
    size: bytes.readUInt32LE(8),
    ns: bytes.readBigUInt64LE(16),
    ip: bytes.readBigUInt64LE(24),
    address: bytes.readBigUInt64LE(32),
    value: bytes.readBigUInt64LE(40),
    records,
    payload: bytes.subarray(payloadStart),
  };
}

export function encodeReply(request: PluginRequest, answer: PluginAnswer, orders: PluginOrders): Buffer {
  const { outcome = AccessOutcome.Done, value = 0n, payload = new Uint8Array() } = answer;
  const { interrupts, limits, deadlineNs, countsMemory } = orders;
  const bytes = Buffer.allocUnsafe(
    REPLY_BYTES + 8 * interrupts.length + (8 + RECORD_BYTES) * limits.length + payload.length,
  );
  let at = 0;
  for (const word of [outcome, payload.length, interrupts.length, limits.length]) at = bytes.writeUInt32LE(word, at);
  for (const word of [BigInt.asUintN(64, value), deadlineNs, BigInt(countsMemory)])
    at = bytes.writeBigUInt64LE(word, at);
  for (const { apicId, vector, deliveryMode } of interrupts) {
    at = bytes.writeUInt32LE(INTERRUPT_ADDRESS + (apicId << 12), at);
    at = bytes.writeUInt32LE(vector | (deliveryMode << 8), at);
  }
  const record = request.records.subarray(request.cpu * GUEST_RECORD_LENGTH);
  for (const { weights, remaining } of limits) {
    at = bytes.writeDoubleLE(
      weights.reduce((target, weight, index) => target + weight * (record[index] ?? 0), remaining),
      at,
    );
    for (const weight of weights) at = bytes.writeDoubleLE(weight, at);
  }
  bytes.set(payload, at);
  return bytes;
}

export function encodeSetup({ nsPerStep, tscPerNs, icountShift, sendsStack, apicIds, regions }: PluginSetup): Buffer {
  if (regions.length > MOST_REGIONS) throw new Error('pmulab: the plugin has no room for so many ranges of addresses');
  const ids = new Uint8Array(MOST_GUEST_CPUS + 1);
  ids.set(apicIds);
  const parts = [
    Float64Array.of(nsPerStep, tscPerNs),
    Uint32Array.of(icountShift, Number(sendsStack), apicIds.length, regions.length),
    ids,
    BigUint64Array.from(regions.flatMap(({ base, bytes }) => [base, bytes])),
  ];
  return Buffer.concat(parts.map(({ buffer }) => Buffer.from(buffer)));
}

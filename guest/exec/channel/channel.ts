import { readSync, writeSync } from 'node:fs';
import { errorCode } from '../../../base/input/text-file';
import type { CpuidResult } from '../../../pmu/bus/bus';
import { pathBytes } from '../../kernel/abi/bytes';
import { ExecError } from '../exec-error';
import { CommandKind, EventKind, HEADER_BYTES, type SupervisorEvent } from './protocol';

const NOTHING = Buffer.alloc(0);
/** Allocating a buffer takes longer than handling most messages, so each buffer has room for many. */
const BUFFER_BYTES = 256 * 1024;

/**
 * The connection to the supervisor. I/O is synchronous, which is twice as fast as Node's event loop and lets system
 * call handlers be plain functions. `send` only buffers a command; `ask` flushes the buffer and waits for the reply.
 */
export class Channel {
  private outgoing = Buffer.allocUnsafe(BUFFER_BYTES);
  private unsentBytes = 0;
  /** Payloads are views of this buffer, so it is replaced when it is full, and never overwritten. */
  private incoming = Buffer.allocUnsafe(BUFFER_BYTES);
  private unreadStart = 0;
  private unreadEnd = 0;

  constructor(
    private readonly commands: number,
    private readonly events: number,
  ) {}

  send(
    kind: CommandKind,
    tid: number,
    a: bigint | number,
    b: bigint | number = 0,
    payload: Uint8Array = NOTHING,
  ): void {
    const start = this.unsentBytes;
    this.unsentBytes += HEADER_BYTES + payload.length;
    if (this.unsentBytes > this.outgoing.length) this.outgoing = Buffer.concat([this.outgoing], 2 * this.unsentBytes);
    const header = new DataView(this.outgoing.buffer, this.outgoing.byteOffset + start);
    header.setUint32(0, kind, true);
    header.setInt32(4, tid, true);
    header.setBigUint64(8, BigInt(a), true);
    header.setBigUint64(16, BigInt(b), true);
    header.setBigUint64(24, BigInt(payload.length), true);
    this.outgoing.set(payload, start + HEADER_BYTES);
  }

  ask(...command: Parameters<Channel['send']>): SupervisorEvent {
    this.send(...command);
    const bytes = this.unsentBytes;
    this.unsentBytes = 0;
    try {
      for (let sent = 0; sent < bytes;) sent += writeSync(this.commands, this.outgoing, sent, bytes - sent);
    } catch (error) {
      // The supervisor has exited. Read on, since its last event may say why.
      if (errorCode(error) !== 'EPIPE') throw error;
    }
    const header = this.receive(HEADER_BYTES);
    const event: SupervisorEvent = {
      // eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment
      kind: header.readUInt32LE(),
      tid: header.readInt32LE(4),
      value: Number(header.readBigInt64LE(8)),
      cpuNs: header.readBigUInt64LE(16),
      payload: this.receive(header.readUInt32LE(24)),
    };
    if (event.kind === EventKind.Failed) throw new ExecError(event.payload.toString());
    return event;
  }

  /** The supervisor does these two reads: it runs as the program's user, whose /proc even root may be denied. */
  readLink(path: string): string | undefined {
    return this.textOf(CommandKind.ReadLink, path);
  }

  readFile(path: string): string | undefined {
    return this.textOf(CommandKind.ReadFile, path);
  }

  hostCpuid(leaf: number, subleaf: number): CpuidResult {
    const { payload } = this.ask(CommandKind.Cpuid, 0, leaf, subleaf);
    const word = (index: number): number => payload.readUInt32LE(index * 4);
    return { eax: word(0), ebx: word(1), ecx: word(2), edx: word(3) };
  }

  private textOf(kind: CommandKind, path: string): string | undefined {
    const { value, payload } = this.ask(kind, 0, 0, 0, pathBytes(path));
    return value < 0 ? undefined : payload.toString('latin1');
  }

  private receive(bytes: number): Buffer {
    if (this.unreadStart + bytes > this.incoming.length) {
      const larger = Buffer.allocUnsafe(bytes + BUFFER_BYTES);
      this.unreadEnd = this.incoming.copy(larger, 0, this.unreadStart, this.unreadEnd);
      [this.incoming, this.unreadStart] = [larger, 0];
    }
    const { incoming, unreadStart: start } = this;
    while (this.unreadEnd < start + bytes) {
      const got = readSync(this.events, incoming, this.unreadEnd, incoming.length - this.unreadEnd, null);
      if (got === 0) throw new ExecError('the supervisor was killed, and the program with it');
      this.unreadEnd += got;
    }
    this.unreadStart += bytes;
    return incoming.subarray(start, start + bytes);
  }
}

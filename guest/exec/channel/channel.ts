import { readSync, writeSync } from 'node:fs';
import { errorCode } from '../../../base/input/text-file';
import type { CpuidResult } from '../../../pmu/bus/bus';
import { pathBytes } from '../../kernel/abi/bytes';
import { ExecError } from '../exec-error';
import { CommandKind, EventKind, HEADER_BYTES, type SupervisorEvent } from './protocol';

const NOTHING = Buffer.alloc(0);
const USUAL_MESSAGE_BYTES = 32 * 1024;

/**
 * The connection to the supervisor. I/O is synchronous, which is twice as fast as Node's event loop and lets system
 * call handlers be plain functions. `send` only buffers a command; `ask` flushes the buffer and waits for the reply.
 */
export class Channel {
  private readonly outgoing: Uint8Array[] = [];
  private readonly incoming = Buffer.alloc(USUAL_MESSAGE_BYTES);
  private unread: Buffer = NOTHING;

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
    const header = Buffer.allocUnsafe(HEADER_BYTES);
    header.writeUInt32LE(kind);
    header.writeInt32LE(tid, 4);
    header.writeBigUInt64LE(BigInt.asUintN(64, BigInt(a)), 8);
    header.writeBigUInt64LE(BigInt(b), 16);
    header.writeBigUInt64LE(BigInt(payload.length), 24);
    this.outgoing.push(header, payload);
  }

  ask(...command: Parameters<Channel['send']>): SupervisorEvent {
    this.send(...command);
    try {
      for (let rest = Buffer.concat(this.outgoing.splice(0)); rest.length > 0;)
        rest = rest.subarray(writeSync(this.commands, rest));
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
    while (this.unread.length < bytes) {
      const got = readSync(this.events, this.incoming, 0, this.incoming.length, null);
      if (got === 0) throw new ExecError('the supervisor was killed, and the program with it');
      this.unread = Buffer.concat([this.unread, this.incoming.subarray(0, got)]);
    }
    const taken = this.unread.subarray(0, bytes);
    this.unread = this.unread.subarray(bytes);
    return taken;
  }
}

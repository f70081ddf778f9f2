import { readSync } from 'node:fs';
import { namelessFile } from './tools';

const CHUNK_BYTES = 65_536;
const TAIL_LINES = 40;

/** What QEMU writes to a file. A pipe would fill up while pmulab waits for the plugin. */
export class QemuOutput {
  readonly descriptor = namelessFile();
  private readonly parts: Buffer[] = [];
  private readonly chunk = Buffer.allocUnsafe(CHUNK_BYTES);
  private position = 0;

  /** What has been written since the last call. */
  fresh(): Buffer {
    const known = this.parts.length;
    for (let bytes; (bytes = readSync(this.descriptor, this.chunk, 0, CHUNK_BYTES, this.position)) > 0;) {
      this.parts.push(Buffer.from(this.chunk.subarray(0, bytes)));
      this.position += bytes;
    }
    return Buffer.concat(this.parts.slice(known));
  }

  /** All of it, without the carriage returns of a serial line. */
  text(): string {
    this.fresh();
    return Buffer.concat(this.parts).toString().replaceAll('\r\n', '\n');
  }
}

/** The end of a kernel's log. If the kernel crashed, that is from the start of its report, however long that is. */
export function endOfLog(log: string): string {
  const lines = log.trimEnd().split('\n');
  const crash = lines.findIndex((line) => /^\[[^\]]*\] (BUG:|Oops|kernel BUG|watchdog: |Kernel panic)/.test(line));
  const start = Math.min(crash < 0 ? Infinity : crash, lines.length - TAIL_LINES);
  return lines.slice(Math.max(0, start)).join('\n');
}

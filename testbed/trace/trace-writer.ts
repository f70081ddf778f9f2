import { closeSync, openSync } from 'node:fs';
import { InputError } from '../../base/input/input-error';
import { fileError, namesDescriptor, writeAll } from '../../base/input/text-file';
import type { Traffic } from '../../pmu/bus/traffic';
import { headerLine, type TraceHeader } from './header';
import { markLine, trafficLine } from './json-line';
import type { ClockMark } from './trace';

const BUFFERED_CHARACTERS = 64 * 1024;

/**
 * Writes a trace directly to its file during the run, because a trace is most useful after a crash. A write error is
 * held until `close`, because throwing it during an access could leave counters programmed.
 */
export class TraceWriter {
  private descriptor: number | undefined;
  private pending = '';
  private failure: InputError | undefined;
  /** A host's trace is unbuffered, since the run may be killed at any access. A simulation can be repeated. */
  private readonly bufferedCharacters: number;

  constructor(
    private readonly path: string,
    header: TraceHeader,
  ) {
    if (path === '-') throw new InputError("a trace goes to a file; for standard output, give '/dev/stdout'");
    try {
      this.descriptor = openSync(path, namesDescriptor(path) ? 'a' : 'w');
    } catch (error) {
      throw fileError('write to', path, error);
    }
    this.bufferedCharacters = header.simulated ? BUFFERED_CHARACTERS : 0;
    process.once('exit', this.flush);
    this.pending = `${headerLine(header)}\n`;
    this.flush();
    if (this.failure) this.close();
  }

  readonly write = (traffic: Traffic): void => {
    this.pending += `${trafficLine(traffic)}\n`;
    if (this.pending.length >= this.bufferedCharacters) this.flush();
  };

  /** A mark is written with the next access, so that reading the clock stays fast. */
  readonly mark = (mark: ClockMark): void => {
    this.pending += `${markLine(mark)}\n`;
    if (this.pending.length >= BUFFERED_CHARACTERS) this.flush();
  };

  readonly flush = (): void => {
    const { descriptor } = this;
    const text = this.pending;
    this.pending = '';
    if (descriptor === undefined || this.failure) return;
    try {
      writeAll(descriptor, text);
    } catch (error) {
      this.failure = fileError('write to', this.path, error);
    }
  };

  close(): void {
    if (this.descriptor === undefined) return;
    this.flush();
    process.off('exit', this.flush);
    closeSync(this.descriptor);
    this.descriptor = undefined;
    if (this.failure) throw this.failure;
  }
}

import { closeSync, openSync } from 'node:fs';
import { InputError } from '../../base/input/input-error';
import { fileError, namesDescriptor, writeAll } from '../../base/input/text-file';
import type { Clock } from '../../pmu/bus/bus';
import type { Traffic } from '../../pmu/bus/traffic';
import { headerLine, type TraceHeader } from './header';
import { endLine, markLine, trafficLine } from './json-line';
import type { ClockMark } from './trace';

const BUFFERED_CHARACTERS = 64 * 1024;

/**
 * Writes a trace directly to its file during the run, because a trace is most useful after a crash. A write error is
 * held until `close`, because throwing it during an access could leave counters programmed.
 */
export class TraceWriter {
  private descriptor: number | undefined;
  /** Whether the software under test has tried to write a register. */
  hasWrites = false;
  private pending = '';
  private failure: InputError | undefined;
  /** A host's trace is unbuffered, since the run may be killed at any access. A simulation can be repeated. */
  private readonly bufferedCharacters: number;

  constructor(
    private readonly path: string,
    header: TraceHeader,
    private readonly clock: Pick<Clock, 'nowNs'>,
  ) {
    if (path === '-') throw new InputError("a trace goes to a file; for standard output, give '/dev/stdout'");
    try {
      this.descriptor = openSync(path, namesDescriptor(path) ? 'a' : 'w');
    } catch (error) {
      throw fileError('write to', path, error);
    }
    this.bufferedCharacters = header.simulated ? BUFFERED_CHARACTERS : 0;
    process.once('exit', this.atExit);
    this.pending = `${headerLine(header)}\n`;
    this.flush();
    if (this.failure) this.close();
  }

  readonly write = (traffic: Traffic): void => {
    this.hasWrites ||= traffic.kind === 'write' && traffic.agent === undefined;
    this.pending += `${trafficLine(traffic)}\n`;
    if (this.pending.length >= this.bufferedCharacters) this.flush();
  };

  /** A mark is written with the next access, so that reading the clock stays fast. */
  readonly mark = (mark: ClockMark): void => {
    this.pending += `${markLine(mark)}\n`;
    if (this.pending.length >= BUFFERED_CHARACTERS) this.flush();
  };

  /** A program that exits normally has made its whole run, even if it never closed the recording. */
  private readonly atExit = (status: number): void => this.end(status === 0);

  private end(isWhole: boolean): void {
    if (isWhole) this.pending += `${endLine(this.clock.nowNs())}\n`;
    this.flush();
  }

  private flush(): void {
    const { descriptor } = this;
    const text = this.pending;
    this.pending = '';
    if (descriptor === undefined || this.failure) return;
    try {
      writeAll(descriptor, text);
    } catch (error) {
      this.failure = fileError('write to', this.path, error);
    }
  }

  /** @param isWhole false if the run was abandoned, so that readers take the trace for cut off */
  close(isWhole = true): void {
    if (this.descriptor === undefined) return;
    this.end(isWhole);
    process.off('exit', this.atExit);
    closeSync(this.descriptor);
    this.descriptor = undefined;
    if (this.failure) throw this.failure;
  }
}

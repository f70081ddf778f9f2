import { InputError } from '../../base/input/input-error';
import type { TextLine } from '../../base/input/text-file';

/** Receives a warning about a file that can still be read. The message names the place. */
export type Warn = (message: string) => void;

/** Reports the problems of one trace file, each with the file's name and its line. */
export class Diagnostics {
  /** Whether the file ends before the run did. */
  isCutOff = false;

  constructor(
    readonly name: string,
    private readonly listener: Warn,
  ) {}

  warn(message: string, lineNumber?: number): void {
    this.listener(`${this.name}${lineNumber === undefined ? '' : `:${lineNumber}`}: ${message}`);
  }

  cutOff({ number }: TextLine): void {
    this.isCutOff = true;
    this.warn('the trace is cut off in this line, and was read up to there', number);
  }

  lacksEnd(): void {
    this.isCutOff = true;
    this.warn('the trace is cut off before the end of its run, and was read up to there');
  }

  /** For a last line that parses, although the number at its end may have lost digits. */
  mayBeCutOff({ number }: TextLine): void {
    this.warn('the last line has no line end, so its value may be cut short', number);
  }

  /** Returns an input error with the line's place in front. Any other error is returned unchanged. */
  located(error: unknown, { number }: TextLine): unknown {
    return error instanceof InputError ? new InputError(`${this.name}:${number}: ${error.message}`) : error;
  }
}

import { type FileOutput, openOutput, writingTo } from './files';
import type { Output, Streams } from './output';
import type { FileOptions } from './overwriting';

/** One run of a command: its output streams and its exit status. */
export interface Invocation extends Streams {
  status: number;
  /** The error that ended the command before its work was done. */
  stoppedBy?: unknown;
  /** Registers an action to run when the command ends, even with an error. The last one registered runs first. */
  atEnd(action: () => void): void;
  /** For an asynchronous command, which ends when `work` settles. */
  waitFor(work: Promise<void>): void;
}

const namesFile = (output: string | undefined): output is string => output !== undefined && output !== '-';

/** Opens the file that `-o` names, if it names one. The caller commits it, unless the command was stopped, and the end of the command closes it. */
export function resultsFile({ output }: FileOptions, invocation: Invocation): FileOutput | undefined {
  const file = namesFile(output) ? openOutput(output) : undefined;
  invocation.atEnd(() => file?.close());
  return file && { ...file, commit: () => (invocation.stoppedBy === undefined ? file.commit() : undefined) };
}

export const withOutput = <T>({ output }: FileOptions, { out }: Streams, write: (output: Output) => T): T =>
  namesFile(output) ? writingTo(output, write) : write(out);

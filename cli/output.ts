import { errorCode, fileError, writeAll } from '../base/input/text-file';

/** Where a command's lines go. */
export interface Output {
  line(text: string): void;
  flush(): void;
}

export interface Streams {
  readonly out: Output;
  readonly err: Output;
}

/** The reader closed the pipe, as `| head` does. The command ends without an error. */
export class ClosedPipe extends Error {}

const BUFFERED_CHARACTERS = 32 * 1024;

/** Writes synchronously, because a simulation never yields to the event loop, and queued writes would fill memory. */
export function descriptorOutput(descriptor: number, name: string): Output {
  let pending = '';
  const flush = (): void => {
    const text = pending;
    pending = '';
    try {
      writeAll(descriptor, text);
    } catch (error) {
      throw errorCode(error) === 'EPIPE' ? new ClosedPipe() : fileError('write to', name, error);
    }
  };
  return {
    flush,
    line(text) {
      pending += `${text}\n`;
      if (pending.length >= BUFFERED_CHARACTERS) flush();
    },
  };
}

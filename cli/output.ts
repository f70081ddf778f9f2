import { closeSync, existsSync, openSync, realpathSync, renameSync, rmSync, statSync } from 'node:fs';
import { errorCode, fileError, namesDescriptor, writeAll } from '../base/input/text-file';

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
export function descriptorOutput(descriptor: () => number, name: string): Output {
  let pending = '';
  const flush = (): void => {
    const text = pending;
    pending = '';
    try {
      writeAll(descriptor(), text);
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

/** A file that is written under a temporary name, and renamed by `commit`. A device or pipe is written directly. */
export interface FileOutput extends Output {
  commit(): void;
  close(): void;
}

export function openOutput(path: string): FileOutput {
  const attempt = <R>(action: () => R): R => {
    try {
      return action();
    } catch (error) {
      throw fileError('write to', path, error);
    }
  };
  const existing = existsSync(path) ? statSync(path) : undefined;
  const target = existing?.isFile() && !namesDescriptor(path) ? realpathSync(path) : existing ? undefined : path;
  const draft = target === undefined ? path : `${target}.${process.pid}.tmp`;
  let descriptor: number | undefined;
  const open = (): number => (descriptor ??= openSync(draft, target === undefined ? 'a' : 'wx', existing?.mode));
  const close = (): void => {
    if (descriptor === undefined) return;
    closeSync(descriptor);
    descriptor = undefined;
    if (target !== undefined) rmSync(draft, { force: true });
  };
  attempt(open);
  // That open has checked the path. The file is created again when there is text, so that Ctrl-C leaves no empty one.
  if (target !== undefined) close();
  const output = descriptorOutput(open, path);
  return {
    ...output,
    commit() {
      output.flush();
      if (target !== undefined) attempt(() => renameSync(draft, target));
    },
    close,
  };
}

export function writingTo<T>(path: string, write: (output: Output) => T): T {
  const output = openOutput(path);
  try {
    const result = write(output);
    output.commit();
    return result;
  } finally {
    output.close();
  }
}

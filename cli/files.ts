// Keeps the files that `-o` and `--trace` name safe from a command that fails or is killed. Both use a scratch file that
// has no name, so the kernel removes it however the process ends.
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileError, namesDescriptor } from '../base/input/text-file';
import { descriptorOutput, type Output } from './output';
import { uninterrupted } from './signals';

function writing<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw fileError('write to', path, error);
  }
}

const scratchName = (folder: string): string => join(folder, `.pmulab-${process.pid}-${process.hrtime.bigint()}.tmp`);

function openScratch(folder: string): number {
  const name = scratchName(folder);
  const descriptor = fs.openSync(name, 'wx+', 0o600);
  fs.unlinkSync(name);
  return descriptor;
}

function copy(from: number, to: number): void {
  const buffer = Buffer.allocUnsafe(1 << 20);
  for (let position = 0, length; (length = fs.readSync(from, buffer, 0, buffer.length, position)) > 0;)
    position += fs.writeSync(to, buffer, 0, length, position);
}

function withFile(path: string, flags: string, use: (descriptor: number) => void): void {
  const descriptor = fs.openSync(path, flags);
  try {
    use(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

const statsOf = (path: string): fs.Stats | undefined =>
  writing(path, () => fs.statSync(path, { throwIfNoEntry: false }));

/** A device, a pipe or a descriptor that the shell opened is written directly. */
const isStream = (path: string): boolean => namesDescriptor(path) || statsOf(path)?.isFile() === false;

/** Lines that reach their file only at `commit`, which replaces the file in one step. */
export interface FileOutput extends Output {
  commit(): void;
  close(): void;
}

function replaceWith(scratch: number, target: string, old: fs.Stats | undefined): void {
  const draft = scratchName(dirname(target));
  try {
    withFile(draft, 'wx', (descriptor) => {
      // Under sudo, a user's file stays that user's.
      if (old && process.geteuid?.() === 0 && old.uid !== 0) fs.fchownSync(descriptor, old.uid, old.gid);
      if (old) fs.fchmodSync(descriptor, old.mode & 0o777);
      copy(scratch, descriptor);
    });
    fs.renameSync(draft, target);
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

export function openOutput(path: string): FileOutput {
  const old = statsOf(path);
  const target = isStream(path) ? undefined : old ? fs.realpathSync(path) : path;
  const descriptor = writing(path, () => {
    if (target === undefined) return fs.openSync(path, 'a');
    // A rename would replace a read-only file too.
    if (old) fs.accessSync(target, fs.constants.W_OK);
    return openScratch(dirname(target));
  });
  const output = descriptorOutput(descriptor, path);
  return {
    ...output,
    commit() {
      output.flush();
      if (target !== undefined) writing(path, () => uninterrupted(() => replaceWith(descriptor, target, old)));
    },
    close: () => fs.closeSync(descriptor),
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

function openScratchNear(path: string): number {
  try {
    return openScratch(dirname(path));
  } catch {
    // A file may be writable in a folder that is not.
    return openScratch(tmpdir());
  }
}

/**
 * Saves a copy of a file that is about to be written in place, as a trace is.
 * @returns a function that drops the copy and, if asked to, first makes the path as it was
 */
export function backUp(path: string): (restore: boolean) => void {
  if (path === '-' || isStream(path)) return () => undefined;
  const old = statsOf(path);
  if (!old) {
    return (restore) => {
      if (restore && fs.existsSync(path)) fs.rmSync(fs.realpathSync(path));
    };
  }
  const scratch = writing(path, () => openScratchNear(path));
  writing(path, () => withFile(path, 'r+', (descriptor) => copy(descriptor, scratch)));
  const putBack = (descriptor: number): void => {
    copy(scratch, descriptor);
    if (old.uid === process.geteuid?.()) fs.futimesSync(descriptor, old.atime, old.mtime);
  };
  return (restore) => {
    if (restore) writing(path, () => uninterrupted(() => withFile(path, 'w', putBack)));
    fs.closeSync(scratch);
  };
}

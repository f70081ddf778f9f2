import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { InputError } from './input-error';
import { limits } from './limits';
import { pause } from '../pause';

export const STANDARD_INPUT = '-';
const CHUNK_BYTES = 64 * 1024;

export const displayName = (path: string): string => (path === STANDARD_INPUT ? '<stdin>' : path);

/** What is behind such a path may be a file that the shell has opened, which is to be added to and not replaced. */
export const namesDescriptor = (path: string): boolean =>
  /^\/(dev\/(stdout|stderr|fd\/\d+)|proc\/\w+\/fd\/\d+)$/.test(path);

export const errorCode = (error: unknown): string | undefined => (error as NodeJS.ErrnoException | undefined)?.code;

/** An error of the file system, as one message with the path and the cause. */
export function fileError(verb: string, path: string, error: unknown): InputError {
  const { message } = error as Error;
  return new InputError(`cannot ${verb} ${path}: ${/^E[A-Z]+: ([^,]+)/.exec(message)?.[1] ?? message}`);
}

/** Repeats a read or write on a descriptor that whoever started us left non-blocking. */
function whenReady<T>(transfer: () => T): T {
  for (;;) {
    try {
      return transfer();
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') throw error;
      pause(2);
    }
  }
}

export function writeAll(descriptor: number, text: string): void {
  let bytes = Buffer.from(text);
  while (bytes.length > 0) bytes = bytes.subarray(whenReady(() => writeSync(descriptor, bytes)));
}

function* chunksOf(path: string): Generator<Buffer> {
  let descriptor = 0;
  try {
    if (path !== STANDARD_INPUT) descriptor = openSync(path, 'r');
    for (;;) {
      const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = whenReady(() => readSync(descriptor, buffer));
      if (length === 0) return;
      yield buffer.subarray(0, length);
    }
  } catch (error) {
    throw fileError('read', displayName(path), error);
  } finally {
    if (descriptor !== 0) closeSync(descriptor);
  }
}

/** By the byte-order mark or, without one, by the zero half of a first ASCII character. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** The text in pieces, with line ends as `\n`, no byte-order mark, and no-break spaces as plain ones. */
function* textOf(path: string, limitBytes = Infinity): Generator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let held: Buffer = Buffer.alloc(0);
  let bytes = 0;
  let afterReturn = false;
  const clean = (text: string): string => {
    const rest = afterReturn && text.startsWith('\n') ? text.slice(1) : text;
    if (text !== '') afterReturn = text.endsWith('\r');
    return rest.replace(/\r\n?/g, '\n').replaceAll('\ufeff', '').replaceAll('\u00a0', ' ');
  };
  for (const chunk of chunksOf(path)) {
    bytes += chunk.length;
    if (bytes > limitBytes) throw new InputError(`${displayName(path)} is larger than the limit of 16 MiB`);
    held = Buffer.concat([held, chunk]);
    if (!decoder && held.length < 2) continue;
    decoder ??= new TextDecoder(encodingOf(held));
    yield clean(decoder.decode(held, { stream: true }));
    held = Buffer.alloc(0);
  }
  yield clean((decoder ?? new TextDecoder()).decode(held));
}

export const readText = (path: string): string => [...textOf(path, limits.fileBytes)].join('');

export interface TextLine {
  readonly number: number;
  readonly text: string;
  /** The file ends in it, with no line end, and so may have been cut off. */
  readonly unterminated?: true;
}

/** A file of any size, a line at a time. */
export function* readLines(path: string): Generator<TextLine> {
  let number = 0;
  let partial = '';
  const checked = (text: string): string => {
    if (3 * text.length <= limits.textBytes || Buffer.byteLength(text) <= limits.textBytes) return text;
    throw new InputError(`${displayName(path)}:${number + 1}: the line is longer than the limit of 64 KiB`);
  };
  for (const piece of textOf(path)) {
    const lines = (partial + piece).split('\n');
    partial = lines.pop() ?? '';
    for (const text of lines) yield { text: checked(text), number: ++number };
    checked(partial);
  }
  if (partial !== '') yield { text: partial, number: number + 1, unterminated: true };
}

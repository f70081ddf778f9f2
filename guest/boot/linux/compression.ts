import { InputError } from '../../../base/input/input-error';
import { runTool } from '../tools';

/** The programs that undo the compressions of kernels and modules, by the first two bytes. */
const PROGRAMS = new Map([
  [0x1f8b, 'gzip'],
  [0xfd37, 'xz'],
  [0x28b5, 'zstd'],
]);

const programFor = (bytes: Buffer): string | undefined =>
  bytes.length < 2 ? undefined : PROGRAMS.get(bytes.readUInt16BE());

export const isCompressed = (bytes: Buffer): boolean => programFor(bytes) !== undefined;

export const isGzip = (bytes: Buffer): boolean => programFor(bytes) === 'gzip';

/** @param name the file, for an error message */
export function decompressed(bytes: Buffer, name: string): Buffer {
  const program = programFor(bytes);
  if (program === undefined) return bytes;
  const { output, complaint } = runTool(program, ['-dc'], { input: bytes });
  if (complaint) throw new InputError(`${name} is damaged: ${complaint}`);
  return output;
}

import { constants } from 'node:fs';
import { hexDigits } from '../../../base/numbers';
import type { KernelModule } from './modules';

/** What the command's three streams are. `output` means the same as standard output. */
export type StreamKinds = readonly [
  input: 'pipe' | 'socket' | 'null',
  output: 'pipe' | 'socket',
  error: 'pipe' | 'output',
];

/** What init is to do. ../init/main.c reads it. */
export interface InitJob {
  readonly command: readonly string[];
  readonly environment: NodeJS.ProcessEnv;
  readonly folder: string;
  readonly streams: StreamKinds;
  readonly optionalModules: readonly KernelModule[];
  readonly requiredModules: readonly KernelModule[];
}

const padding = (bytes: number): Buffer => Buffer.alloc(-bytes & 3);

/** A file in cpio's `newc` format, as Linux's Documentation/driver-api/early-userspace/buffer-format.rst has it. */
function entry(name: string, content: Buffer, mode = constants.S_IFREG | 0o755): Buffer[] {
  const fields = [0, mode, 0, 0, 1, 0, content.length, 0, 0, 0, 0, Buffer.byteLength(name) + 1, 0];
  const header = Buffer.from(`070701${fields.map((each) => hexDigits(each, 8)).join('')}${name}\0`);
  return [header, padding(header.length), content, padding(content.length)];
}

const list = (name: string, words: readonly string[]): Buffer[] =>
  entry(name, Buffer.from(words.map((word) => `${word}\0`).join('')));

const moduleList = (name: string, modules: readonly KernelModule[]): Buffer[] => [
  ...modules.flatMap((each) => entry(`${each.name}.ko`, each.bytes)),
  ...list(
    name,
    modules.flatMap((each) => [each.name, each.parameters]),
  ),
];

export const initramfs = (init: Buffer, job: InitJob): Buffer =>
  Buffer.concat([
    ...entry('init', init),
    ...list('command', job.command),
    ...list(
      'environment',
      Object.entries(job.environment).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`)),
    ),
    ...list('folder', [job.folder]),
    ...list('streams', job.streams),
    ...moduleList('optional-modules', job.optionalModules),
    ...moduleList('required-modules', job.requiredModules),
    ...entry('TRAILER!!!', Buffer.alloc(0), 0),
  ]);

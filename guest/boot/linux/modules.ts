// Works out which modules to load, and in which order. A package has no `modules.dep` until it is installed.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { InputError, quote } from '../../../base/input/input-error';
import { displayName, fileError } from '../../../base/input/text-file';
import { madeFrom } from './cache';
import { decompressed } from './compression';

export interface KernelModule {
  readonly name: string;
  readonly bytes: Buffer;
  readonly parameters: string;
}

const COMPRESSIONS = ['', '.xz', '.zst', '.gz'];

const nameOf = (path: string): string =>
  basename(path)
    .replace(/\.k?o(\.\w+)?$/, '')
    .replaceAll('-', '_');

const namesFile = (given: string): boolean => /\/|\.ko\b/.test(given);

function listIn(folder: string, file: string): Map<string, string> {
  const path = join(folder, file);
  const lines = existsSync(path) ? readFileSync(path, 'utf8').split('\n').filter(Boolean) : [];
  // A build folder lists the object files of its modules.
  return new Map(lines.map((line) => [nameOf(line), line.replace(/\.o$/, '.ko')]));
}

const dependenciesOf = (bytes: Buffer): string[] => {
  const start = bytes.indexOf('\0depends=') + '\0depends='.length;
  return start < '\0depends='.length
    ? []
    : bytes.toString('latin1', start, bytes.indexOf(0, start)).split(',').filter(Boolean);
};

export class ModuleList {
  private readonly available: Map<string, string>;
  private readonly builtIn: Map<string, string>;
  private readonly taken = new Set<string>();
  private readonly reserved = new Set<string>();

  constructor(
    private readonly folder: string,
    private readonly cache: string,
    private readonly commandLine = '',
  ) {
    this.available = listIn(folder, 'modules.order');
    this.builtIn = listIn(folder, 'modules.builtin');
  }

  /** Whether the kernel's lists were found, so that `has` can be believed. */
  get isKnown(): boolean {
    return this.builtIn.size > 0;
  }

  has(name: string): boolean {
    return this.builtIn.has(nameOf(name)) || this.fileOf(nameOf(name)) !== undefined;
  }

  /** A module of the kernel's, after those that it depends on. It leaves out what is built in, absent or taken already. */
  take(given: string): KernelModule[] {
    const name = nameOf(given);
    const file = this.reserved.has(name) ? undefined : this.fileOf(name);
    return file === undefined ? [] : this.takeFile(file);
  }

  /** Keeps `take` from giving the kernel's own module of this name if it is a file of the user's that is to replace it. */
  reserve(given: string): void {
    if (namesFile(given)) this.reserved.add(nameOf(given));
  }

  /** @param given a module's file, or the name of one of the kernel's */
  takeUsers(given: string): KernelModule[] {
    if (namesFile(given)) return this.takeFile(given);
    const file = this.fileOf(nameOf(given));
    if (file !== undefined) return this.takeFile(file);
    if (this.has(given)) return [];
    throw new InputError(`--module: ${quote(given)} is neither a file nor a module of this kernel`);
  }

  private takeFile(file: string): KernelModule[] {
    const name = nameOf(file);
    if (this.taken.has(name)) return [];
    const bytes = this.read(file);
    if (!bytes.includes('vermagic=')) throw new InputError(`${displayName(file)} is not a kernel module`);
    this.taken.add(name);
    return [
      ...dependenciesOf(bytes).flatMap((each) => this.take(each)),
      { name, bytes, parameters: this.parametersOf(name) },
    ];
  }

  /** The kernel leaves its words of the form `module.parameter=value` to whoever loads the module. */
  private parametersOf(name: string): string {
    const words = this.commandLine.match(/(?:[^\s"]|"[^"]*")+/g) ?? [];
    const isOwn = (word: string): boolean => word.replaceAll('-', '_').startsWith(`${name}.`);
    return words.flatMap((word) => (isOwn(word) ? word.slice(name.length + 1) : [])).join(' ');
  }

  private read(file: string): Buffer {
    try {
      if (file.endsWith('.ko')) return readFileSync(file);
      const make = (path: string): void => writeFileSync(path, decompressed(readFileSync(file), displayName(file)));
      return readFileSync(madeFrom(this.cache, file, make));
    } catch (error) {
      throw error instanceof InputError ? error : fileError('read', file, error);
    }
  }

  private fileOf(name: string): string | undefined {
    const listed = this.available.get(name);
    const candidates = listed === undefined ? [] : COMPRESSIONS.map((ending) => join(this.folder, listed + ending));
    return candidates.find((each) => existsSync(each));
  }
}

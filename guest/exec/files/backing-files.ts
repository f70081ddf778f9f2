import { chmodSync, mkdirSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../../base/collections';
import { bytePath } from '../../kernel/abi/bytes';
import type { VirtualFile } from '../../kernel/virtual-file';

/** The run's folder already keeps other users out. */
export const OPEN_TO_ALL = 0o666;

/**
 * Each `VirtualFile` has an empty file on the host, which the program really opens. A descriptor's link in /proc names
 * that backing file, so pmulab needs no table of descriptors to maintain through dup, fork and exec.
 */
export class BackingFiles {
  /** The prefix of every backing file's path. */
  readonly prefix: string;
  private readonly files = new Map<string, VirtualFile>();
  private readonly paths = new WeakMap<VirtualFile, string>();
  private count = 0;

  constructor(private readonly folder: string) {
    mkdirSync(folder);
    chmodSync(folder, 0o755);
    this.prefix = `${bytePath(folder)}/`;
  }

  at(link: string): VirtualFile | undefined {
    return this.files.get(link);
  }

  /** Whether the file has no path that the program could open it by. */
  isAnonymous(file: VirtualFile): boolean {
    return !this.paths.has(file);
  }

  pathOf(file: VirtualFile): string {
    return cached(this.paths, file, () => {
      const path = this.newPath();
      writeFileSync(path, '');
      if (file.size) truncateSync(path, file.size);
      chmodSync(path, OPEN_TO_ALL);
      this.add(path, file);
      return bytePath(path);
    });
  }

  newPath(): string {
    return join(this.folder, String(this.count++));
  }

  add(path: string, file: VirtualFile): void {
    this.files.set(bytePath(path), file);
  }

  remove(path: string): void {
    this.files.delete(bytePath(path));
    rmSync(path, { force: true });
  }
}

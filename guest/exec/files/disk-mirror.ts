import { chmodSync, chownSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { bytePath } from '../../kernel/abi/bytes';
import type { User } from '../setup/user';
import type { Dentry } from './dentry';

/** Copies of the machine's constant files on the host's disk. Each is written when the program first uses it. */
export class DiskMirror {
  /** The prefix of every copy's path. */
  readonly prefix: string;
  private readonly written = new WeakSet<Dentry>();

  constructor(
    private readonly folder: string,
    private readonly user: User,
  ) {
    this.prefix = bytePath(folder);
  }

  /** Converts the host path of a copy to the path by which the program knows it. */
  guestPath(path: string): string | undefined {
    if (path === this.prefix) return '/';
    return path.startsWith(`${this.prefix}/`) ? path.slice(this.prefix.length) : undefined;
  }

  pathOf(entry: Dentry): string {
    if (!this.written.has(entry)) {
      if (entry.parent) this.pathOf(entry.parent);
      this.write(entry);
      this.written.add(entry);
    }
    return this.prefix + entry.path;
  }

  /** Creates a directory that the program may write to. */
  makePrivate(path: string, mode: number): void {
    mkdirSync(this.folder + path);
    chownSync(this.folder + path, this.user.uid, this.user.gid);
    chmodSync(this.folder + path, mode);
  }

  putPrivate(path: string, content: Uint8Array): void {
    mkdirSync(dirname(this.folder + path), { recursive: true });
    writeFileSync(this.folder + path, content);
  }

  private write({ path, leaf }: Dentry): void {
    const target = this.folder + path;
    if (leaf?.kind === 'link') return symlinkSync(leaf.target, target);
    if (leaf?.kind === 'content') writeFileSync(target, leaf.content);
    else mkdirSync(target);
    chmodSync(target, !leaf || (leaf.kind === 'content' && leaf.isProgram) ? 0o755 : 0o444);
  }
}

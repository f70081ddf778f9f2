import { chmodSync, chownSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { bytePath } from '../channel/bytes';
import type { User } from '../user';
import type { Entry } from './tree';

/** The machine's files on the host's disk. Each is written when the program first looks at it. */
export class Disk {
  /** What their paths begin with. */
  readonly prefix: string;
  private readonly written = new WeakSet<Entry>();

  constructor(
    private readonly folder: string,
    private readonly user: User,
  ) {
    this.prefix = bytePath(folder);
  }

  /** The program's name for one of these paths. */
  shown(path: string): string | undefined {
    if (path === this.prefix) return '/';
    return path.startsWith(`${this.prefix}/`) ? path.slice(this.prefix.length) : undefined;
  }

  pathOf(entry: Entry): string {
    if (!this.written.has(entry)) {
      if (entry.parent) this.pathOf(entry.parent);
      this.write(entry);
      this.written.add(entry);
    }
    return this.prefix + entry.path;
  }

  /** A directory that the program may write to. */
  makePrivate(path: string, mode: number): void {
    mkdirSync(this.folder + path);
    chownSync(this.folder + path, this.user.uid, this.user.gid);
    chmodSync(this.folder + path, mode);
  }

  putPrivate(path: string, content: Uint8Array): void {
    mkdirSync(dirname(this.folder + path), { recursive: true });
    writeFileSync(this.folder + path, content);
  }

  private write({ path, leaf }: Entry): void {
    const target = this.folder + path;
    if (leaf?.kind === 'link') return symlinkSync(leaf.target, target);
    if (leaf?.kind === 'content') writeFileSync(target, leaf.content);
    else mkdirSync(target);
    chmodSync(target, leaf ? 0o444 : 0o755);
  }
}

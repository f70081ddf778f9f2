import { cached } from '../../../base/collections';
import { asVirtualFile, type Content, type MachineFile, type MachineFiles } from '../../kernel/machine-files';
import type { VirtualFile } from '../../kernel/virtual-file';

export type TreeFile =
  | MachineFile
  /** A directory that shows nothing of the host's. */
  | { readonly hidesHost: true }
  /** The host's own file or directory, or a directory that the program may change. */
  | { readonly opens: 'host' | 'private' };

export type TreeFiles = Iterable<readonly [path: string, file: TreeFile]>;

export type Leaf =
  | { readonly kind: 'content'; readonly content: Content }
  | { readonly kind: 'link'; readonly target: string }
  | { readonly kind: 'virtual'; readonly file: VirtualFile }
  | { readonly kind: 'host' | 'private' };

/** A file or directory of the simulated machine, in memory. */
export class Dentry {
  /** Absent from a directory. */
  leaf: Leaf | undefined;
  /** A directory that is not sealed lies over the host's. */
  hidesHost: boolean;
  private exists: (() => boolean) | undefined;
  private readonly entries = new Map<string, Dentry>();
  private readonly unfilled: (() => MachineFiles)[] = [];

  constructor(
    readonly path: string,
    readonly parent: Dentry | undefined,
    private readonly pciConfig: (path: string, pciFunction: string) => VirtualFile,
  ) {
    this.hidesHost = parent?.hidesHost ?? false;
  }

  child(name: string): Dentry | undefined {
    const child = this.filled().get(name);
    return child?.exists?.() === false ? undefined : child;
  }

  children(): [name: string, entry: Dentry][] {
    return [...this.filled()].filter(([name]) => this.child(name));
  }

  /** It has no such entry, and never will. */
  lacks(name: string): boolean {
    return this.hidesHost && !this.filled().has(name);
  }

  add(files: TreeFiles): void {
    for (const [path, file] of files)
      path
        .split('/')
        .filter(Boolean)
        .reduce<Dentry>(
          (parent, name) =>
            cached(parent.filled(), name, () => new Dentry(`${parent.path}/${name}`, parent, this.pciConfig)),
          this,
        )
        .define(file);
  }

  private define(file: TreeFile): void {
    if (typeof file === 'string' || file instanceof Uint8Array) this.leaf = { kind: 'content', content: file };
    else if ('link' in file) this.leaf = { kind: 'link', target: file.link };
    else if ('opens' in file) this.leaf = { kind: file.opens };
    else if ('virtual' in file) this.leaf = { kind: 'virtual', file: file.virtual };
    else if ('pciConfig' in file) this.define({ virtual: this.pciConfig(this.path, file.pciConfig) });
    else if ('read' in file) this.define({ virtual: asVirtualFile(this.path, file) });
    else if ('hidesHost' in file) this.hidesHost = true;
    else if ('directory' in file) this.unfilled.push(file.directory);
    else {
      this.exists = file.exists;
      this.define(file.file);
    }
  }

  private filled(): Map<string, Dentry> {
    if (this.unfilled.length > 0) for (const fill of this.unfilled.splice(0)) this.add(fill());
    return this.entries;
  }
}

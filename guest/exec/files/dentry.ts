import { cached } from '../../../base/collections';
import { asVirtualFile, type Content, type MachineFile, type MachineFiles } from '../../kernel/machine-files';
import type { VirtualFile } from '../../kernel/virtual-file';

export type TreeFile =
  | MachineFile
  /** A file that can be executed. */
  | { readonly program: Content }
  /** A directory in which none of the host's files are visible. */
  | { readonly hidesHost: true }
  /** `host` exposes the host's file or directory. `private` is a writable directory that lasts for this run. */
  | { readonly opens: 'host' | 'private' };

export type TreeFiles = Iterable<readonly [path: string, file: TreeFile]>;

export type Leaf =
  | { readonly kind: 'content'; readonly content: Content; readonly isProgram?: boolean }
  | { readonly kind: 'link'; readonly target: string }
  | { readonly kind: 'virtual'; readonly file: VirtualFile }
  | { readonly kind: 'host' | 'private' };

/** A node of the simulated machine's directory tree. */
export class Dentry {
  /** Undefined for a directory. */
  leaf: Leaf | undefined;
  /** If false, a name that this directory lacks is looked up in the host's directory of the same path. */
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

  /** Whether the name is absent now and will stay absent for the whole run. */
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
    else if ('program' in file) this.leaf = { kind: 'content', content: file.program, isProgram: true };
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

import { cached } from '../../../base/collections';
import type { Content, MachineFile, MachineFiles } from '../../kernel/machine-files';
import { type ServedFile, servedLive } from './served-file';

export type TreeFile =
  | MachineFile
  | { readonly served: ServedFile }
  /** A directory that shows nothing of the host's. */
  | { readonly sealed: true }
  /** The host's own file or directory, or a directory that the program may change. */
  | { readonly opens: 'host' | 'private' }
  | { readonly directory: () => TreeFiles }
  | { readonly exists: () => boolean; readonly file: TreeFile };

export type TreeFiles = Iterable<readonly [path: string, file: TreeFile]>;

export type Leaf =
  | { readonly kind: 'content'; readonly content: Content }
  | { readonly kind: 'link'; readonly target: string }
  | { readonly kind: 'served'; readonly file: ServedFile }
  | { readonly kind: 'host' | 'private' };

/** A file or directory of the simulated machine, in memory. */
export class Entry {
  /** Absent from a directory. */
  leaf: Leaf | undefined;
  /** A directory that is not sealed lies over the host's. */
  isSealed: boolean;
  private exists: (() => boolean) | undefined;
  private readonly entries = new Map<string, Entry>();
  private readonly unfilled: (() => MachineFiles | TreeFiles)[] = [];

  constructor(
    readonly path: string,
    readonly parent: Entry | undefined,
    private readonly pciConfig: (path: string, pciFunction: string) => ServedFile,
  ) {
    this.isSealed = parent?.isSealed ?? false;
  }

  child(name: string): Entry | undefined {
    const child = this.filled().get(name);
    return child?.exists?.() === false ? undefined : child;
  }

  children(): [name: string, entry: Entry][] {
    return [...this.filled()].filter(([name]) => this.child(name));
  }

  /** It has no such entry, and never will. */
  lacks(name: string): boolean {
    return this.isSealed && !this.filled().has(name);
  }

  add(files: TreeFiles): void {
    for (const [path, file] of files)
      path
        .split('/')
        .filter(Boolean)
        .reduce<Entry>(
          (parent, name) =>
            cached(parent.filled(), name, () => new Entry(`${parent.path}/${name}`, parent, this.pciConfig)),
          this,
        )
        .become(file);
  }

  private become(file: TreeFile): void {
    if (typeof file === 'string' || file instanceof Uint8Array) this.leaf = { kind: 'content', content: file };
    else if ('link' in file) this.leaf = { kind: 'link', target: file.link };
    else if ('opens' in file) this.leaf = { kind: file.opens };
    else if ('served' in file) this.leaf = { kind: 'served', file: file.served };
    else if ('pciConfig' in file) this.become({ served: this.pciConfig(this.path, file.pciConfig) });
    else if ('read' in file) this.become({ served: servedLive(this.path, file) });
    else if ('sealed' in file) this.isSealed = true;
    else if ('directory' in file) this.unfilled.push(file.directory);
    else {
      this.exists = file.exists;
      this.become(file.file);
    }
  }

  private filled(): Map<string, Entry> {
    if (this.unfilled.length > 0) for (const fill of this.unfilled.splice(0)) this.add(fill());
    return this.entries;
  }
}

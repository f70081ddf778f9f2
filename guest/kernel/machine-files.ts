import type { VirtualFile } from './virtual-file';

export type Content = string | Uint8Array;

/** A file whose content is generated when it is read. Without `write`, opening it for writing fails with EACCES. */
export interface LiveFile {
  read(): Content;
  /** Receives the text of one write, and throws an `Errno` to refuse it. */
  write?(text: string): void;
}

export type MachineFile =
  | Content
  | LiveFile
  | { readonly virtual: VirtualFile }
  /** A symbolic link, with a relative or an absolute target. */
  | { readonly link: string }
  /** A directory, whose entries are generated on first use. Their paths are relative to the directory. */
  | { readonly directory: () => MachineFiles }
  /** The configuration space of a PCI function, named as on the `Bus`. */
  | { readonly pciConfig: string }
  /** A file that is present only while `exists` returns true. */
  | { readonly exists: () => boolean; readonly file: MachineFile };

/**
 * Files by their absolute paths. Parent directories are implied, and a later entry replaces an earlier one. In /sys,
 * /dev and /proc/bus they replace all of the host's files. Elsewhere in /proc they are added to the host's.
 */
export type MachineFiles = Iterable<readonly [path: string, file: MachineFile]>;

/** As in sysfs, a read at offset 0 generates the content, and later reads continue in that content. */
export function asVirtualFile(name: string, file: LiveFile): VirtualFile {
  let content: Uint8Array | undefined;
  return {
    name,
    permissions: file.write ? 0o644 : 0o444,
    read(_task, bytes, position) {
      if (position === 0n || !content) content = Buffer.from(file.read());
      return content.subarray(Number(position), Number(position) + bytes);
    },
    write:
      file.write &&
      ((_task, data) => {
        file.write?.(data.toString());
        return data.length;
      }),
  };
}

/** A one-line file whose content is generated when it is read. */
export const liveLine = (text: () => string | number): LiveFile => ({ read: () => `${text()}\n` });

/** Constant one-line files. A name whose value is undefined gets no file. */
export const lines = (values: Readonly<Record<string, string | number | undefined>>): [name: string, text: string][] =>
  Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, `${value}\n`]]));

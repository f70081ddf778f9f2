import type { VirtualFile } from './virtual-file';

export type Content = string | Uint8Array;

/** A file whose content is made at each open. Without `write`, opening it to write gives EACCES. */
export interface LiveFile {
  read(): Content;
  /** Takes the text of one write. It throws an `Errno` to refuse it. */
  write?(text: string): void;
}

export type MachineFile =
  | Content
  | LiveFile
  | { readonly virtual: VirtualFile }
  /** A symbolic link, with a relative or an absolute target. */
  | { readonly link: string }
  /** A directory, filled when it is first entered. Its paths are relative to it. */
  | { readonly directory: () => MachineFiles }
  /** The configuration space of a PCI function, named as on the `Bus`. */
  | { readonly pciConfig: string }
  /** Another file, which is there only while `exists` says so. */
  | { readonly exists: () => boolean; readonly file: MachineFile };

/**
 * Files by their absolute paths. Directories on the way are implied, and a later entry replaces an earlier one.
 * Under /sys and /proc/bus/pci a program sees these alone. Elsewhere in /proc they lie over the host's.
 */
export type MachineFiles = Iterable<readonly [path: string, file: MachineFile]>;

/** As in sysfs, the content is made anew by each read from the beginning. */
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

/** A file of one line, made at each open. */
export const liveLine = (text: () => string | number): LiveFile => ({ read: () => `${text()}\n` });

/** Files of one line that never change. One without a value does not exist. */
export const lines = (values: Readonly<Record<string, string | number | undefined>>): [name: string, text: string][] =>
  Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, `${value}\n`]]));

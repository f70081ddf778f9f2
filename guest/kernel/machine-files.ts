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

import type { Call, Outcome } from '../call';
import type { Task, VirtualFile } from '../../kernel/extension';
import type { LiveFile } from '../../kernel/machine-files';

/** A file whose reads and writes come to us. On the host, an empty placeholder stands for it. */
export interface ServedFile extends Omit<VirtualFile, 'read' | 'write'> {
  /** What stat shows. */
  readonly permissions?: number;
  readonly device?: readonly [major: number, minor: number];
  readonly size?: number;
  /** Its permissions keep the program out. */
  readonly isForbidden?: boolean;
  /** May refuse. */
  open?(): void;
  read?(task: Task, bytes: number, position: bigint): Uint8Array;
  write?(task: Task, data: Buffer, position: bigint): number;
  /** How far a transfer moves the offset, if not by its length. */
  stride?(bytes: number): number;
  /** Has the first say on every call on its descriptors. */
  intercept?(call: Call): Outcome;
}

export const permits = (file: ServedFile, writing: boolean): boolean =>
  !file.isForbidden && (!writing || file.write !== undefined || file.ioctl !== undefined);

const sliceAt = (content: Uint8Array, position: bigint, bytes: number): Uint8Array =>
  content.subarray(Number(position), Number(position) + bytes);

/** As in sysfs, the content is made anew by each read from the beginning. */
export function servedLive(name: string, file: LiveFile): ServedFile {
  let content: Uint8Array | undefined;
  return {
    name,
    permissions: file.write ? 0o644 : 0o444,
    read(_task, bytes, position) {
      if (position === 0n || !content) content = Buffer.from(file.read());
      return sliceAt(content, position, bytes);
    },
    write:
      file.write &&
      ((_task, data) => {
        file.write?.(data.toString());
        return data.length;
      }),
  };
}

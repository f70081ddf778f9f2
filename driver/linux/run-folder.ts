import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { errorCode, fileError } from '../../base/input/text-file';
import { DriverError } from '../../base/driver-error';
import type { FileStatus, System } from './system';

const WRITABLE_BY_OTHERS = 0o022;
const STICKY = 0o1000;

/** Reports a failure on a lock or a journal as a `DriverError`, since the user's input did not cause it. */
export function inRunFolder<T>(verb: string, path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw new DriverError(fileError(verb, path, error).message);
  }
}

export const rootsFolder = ({ run }: System): string => join(run, 'pmulab');

/** Other users get a folder in /run/lock, which outlasts their login, or else in /run/user. */
export function runFolder(system: System): string {
  const { run, uid } = system;
  if (uid === 0) return rootsFolder(system);
  const shared = join(run, 'lock');
  const isShared = ((system.stat(shared)?.mode ?? 0) & STICKY) !== 0;
  return isShared ? join(shared, `pmulab-${uid}`) : join(run, 'user', String(uid), 'pmulab');
}

function whyUnsafe(
  stats: FileStatus,
  kind: 'file' | 'folder',
  owners: readonly number[],
  mayBeShared: boolean,
): string | undefined {
  if (stats.isSymbolicLink()) return 'it is a symbolic link';
  if (!(kind === 'file' ? stats.isFile() : stats.isDirectory())) return `it is not a ${kind}`;
  if (!owners.includes(stats.uid)) return `it belongs to user ${stats.uid}`;
  // In a sticky folder nobody else can rename or delete this user's files.
  if (stats.mode & WRITABLE_BY_OTHERS && !(mayBeShared && stats.mode & STICKY)) return 'other users can write to it';
  return kind === 'file' && stats.nlink > 1 ? 'it has a second name' : undefined;
}

/** Whether the path exists. Throws if another user could have created or replaced it, or a folder above it. */
export function existsSafely(system: System, path: string, kind: 'file' | 'folder', isAncestor = false): boolean {
  if (path !== system.run && !existsSafely(system, dirname(path), 'folder', isAncestor || kind === 'folder'))
    return false;
  const stats = inRunFolder('look at', path, () => system.stat(path));
  const reason = stats && whyUnsafe(stats, kind, isAncestor ? [0, system.uid] : [system.uid], isAncestor);
  if (reason !== undefined) throw new DriverError(`${path} cannot be trusted with a lock or a journal: ${reason}`);
  return stats !== undefined;
}

/** Other users may list the folder, to see that a run is under way. */
export function makeRunFolder(system: System): string {
  const folder = runFolder(system);
  if (existsSafely(system, folder, 'folder')) return folder;
  inRunFolder('create', folder, () => {
    try {
      mkdirSync(folder, { mode: 0o755 });
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
    }
  });
  // Another user may have created it first.
  existsSafely(system, folder, 'folder');
  return folder;
}

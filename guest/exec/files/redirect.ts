import type { Call } from '../call';
import { cString } from '../channel/bytes';
import { Errno, type ErrnoName } from '../../kernel/errno';
import type { FileSystem } from './file-system';
import { PATH_BYTES } from './flags';
import { isKernelSetting } from './host-guard';
import type { Place } from './resolve';
import type { ServedFile } from './served-file';

/** What a call's first or second path names. There is none if it is empty. */
export function placeOf({ resolver }: FileSystem, call: Call, follows: boolean, which = 0): Place | undefined {
  const [path = '', directory = ''] = call.strings.slice(2 * which);
  if (path === '') return undefined;
  if (!path.startsWith('/') && !directory.startsWith('/')) throw new Errno(directory === '' ? 'EBADF' : 'ENOTDIR');
  return resolver.resolve(call.task, directory, path, follows);
}

export const servedAt = (place: Place | undefined): ServedFile | undefined =>
  place?.kind === 'machine' && place.entry.leaf?.kind === 'served' ? place.entry.leaf.file : undefined;

function realPath(files: FileSystem, place: Place | undefined): string | undefined {
  if (place?.kind === 'absent') throw new Errno('ENOENT');
  if (place?.kind === 'machine') return files.hostPathOf(place.entry);
  if (place?.kind === 'private') return files.disk.prefix + place.path;
  return place && !place.isDirect ? (place.via ?? place.path) : undefined;
}

/** The path that the host's kernel must be given instead of the program's, if any. */
export function hostPath(files: FileSystem, place: Place | undefined): string | undefined {
  const path = realPath(files, place);
  if (path !== undefined && path.length >= PATH_BYTES) throw new Errno('ENAMETOOLONG');
  return path;
}

/** For a `Passage`: the argument at `index`, if it must change. */
export function redirected(files: FileSystem, place: Place | undefined, index: number): Record<number, Buffer> {
  const path = hostPath(files, place);
  return path === undefined ? {} : { [index]: cString(path) };
}

/** Refuses a change to one of the machine's files, or to the host's kernel, with the error for what is or is not there. */
export function refuseChange(place: Place | undefined, ifPresent: ErrnoName, ifAbsent: ErrnoName): void {
  if (place?.kind === 'absent') throw new Errno(ifAbsent);
  if (place?.kind === 'machine') throw new Errno(ifPresent);
  if (place?.kind === 'host' && isKernelSetting(place.path)) throw new Errno(place.stats ? ifPresent : 'ENOENT');
}

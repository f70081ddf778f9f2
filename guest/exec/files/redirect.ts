import { cString } from '../../kernel/abi/bytes';
import { Errno, type ErrnoName } from '../../kernel/abi/errno';
import { atFlags, PATH_BYTES } from '../../kernel/abi/flags';
import type { VirtualFile } from '../../kernel/virtual-file';
import type { Syscall } from '../syscalls/syscall';
import type { FileSystem } from './file-system';
import { isKernelSetting } from './host-guard';
import type { ResolvedPath } from './resolve';

/** Whether a call follows a symbolic link at the end of its path. */
export type FollowsLinks = boolean | ((call: Syscall) => boolean);

export const unlessNoFollow =
  (index: number): FollowsLinks =>
  (call) =>
    !(call.int(index) & atFlags.noFollow);

/** Resolves the first or second path argument of a call. Returns undefined for an empty path. */
export function resolveArgument(
  { resolver }: FileSystem,
  call: Syscall,
  follows: FollowsLinks,
  which = 0,
): ResolvedPath | undefined {
  const [path = '', directory = ''] = call.strings.slice(2 * which);
  if (path === '') return undefined;
  if (!path.startsWith('/') && !directory.startsWith('/')) throw new Errno(directory === '' ? 'EBADF' : 'ENOTDIR');
  return resolver.resolve(call.task, directory, path, typeof follows === 'boolean' ? follows : follows(call));
}

export const virtualFileAt = (resolved: ResolvedPath | undefined): VirtualFile | undefined =>
  resolved?.kind === 'machine' && resolved.entry.leaf?.kind === 'virtual' ? resolved.entry.leaf.file : undefined;

function realPath(files: FileSystem, resolved: ResolvedPath | undefined): string | undefined {
  if (resolved?.kind === 'absent') throw new Errno('ENOENT');
  if (resolved?.kind === 'machine') return files.hostPathOf(resolved.entry);
  if (resolved?.kind === 'private') return files.disk.prefix + resolved.path;
  return resolved && !resolved.isDirect ? (resolved.via ?? resolved.path) : undefined;
}

/** The path to give the host kernel in place of the program's, or undefined if the program's path will do. */
export function hostPath(files: FileSystem, resolved: ResolvedPath | undefined): string | undefined {
  const path = realPath(files, resolved);
  if (path !== undefined && path.length >= PATH_BYTES) throw new Errno('ENAMETOOLONG');
  return path;
}

/** The `args` of a `ForwardedCall` that replace the path at `index`, if it must change. */
export function redirected(
  files: FileSystem,
  resolved: ResolvedPath | undefined,
  index: number,
): Record<number, Buffer> {
  const path = hostPath(files, resolved);
  return path === undefined ? {} : { [index]: cString(path) };
}

/** Throws if the path names one of the machine's files or a setting of the host kernel, which must not change. */
export function refuseChange(resolved: ResolvedPath | undefined, ifPresent: ErrnoName, ifAbsent: ErrnoName): void {
  if (resolved?.kind === 'absent') throw new Errno(ifAbsent);
  if (resolved?.kind === 'machine') throw new Errno(ifPresent);
  if (resolved?.kind === 'host' && isKernelSetting(resolved.path))
    throw new Errno(resolved.stats ? ifPresent : 'ENOENT');
}

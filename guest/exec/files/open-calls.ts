import { constants } from 'node:fs';
import { lazy } from '../../../base/collections';
import type { Call, Outcome, Rule } from '../call';
import { calls } from '../call-numbers';
import { cString } from '../channel/bytes';
import { Errno } from '../../kernel/errno';
import type { FileSystem } from './file-system';
import { atFlags, opening } from './flags';
import { isRegisterDevice } from './host-guard';
import { hostPath, placeOf, refuseChange, servedAt } from './redirect';
import type { Place } from './resolve';
import { permits, type ServedFile } from './served-file';

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, O_APPEND, O_NOFOLLOW } = constants;
const [F_DUPFD, F_DUPFD_CLOEXEC] = [0, 1030];

/** Gives the file that is to stand for one of the host's, if any. */
export type Substitute = (path: string) => ServedFile | undefined;

/** Root's pipe or terminal cannot be opened anew by the user that the program really is, as /dev/stdout asks. */
function ownStream({ task }: Call, place: Place | undefined, flags: number): Outcome {
  const [, pid, stream] = /^\/proc\/(\d+)\/fd\/(\d+)$/.exec((place?.kind === 'host' && place.via) || '') ?? [];
  if (Number(pid) !== task.pid || flags & opening.pathOnly) return undefined;
  return { number: calls.fcntl, args: [Number(stream), flags & opening.closeOnExec ? F_DUPFD_CLOEXEC : F_DUPFD, 0] };
}

export function openRules(files: FileSystem, substitute: Substitute): Rule[] {
  const { channel } = files;
  const rootsStreams = lazy(() =>
    process.geteuid?.() === files.user.uid
      ? []
      : [0, 1, 2].map((stream) => channel.readLink(`/proc/self/fd/${stream}`)),
  );
  const isOurStream = (link: string | undefined): boolean =>
    link !== undefined && rootsStreams().includes(channel.readLink(link) ?? '');

  function open(call: Call, flags: number, mode: bigint): Outcome {
    const isExclusive = (flags & (O_CREAT | O_EXCL)) === (O_CREAT | O_EXCL);
    const place = placeOf(files, call, !(flags & O_NOFOLLOW) && !isExclusive);
    const writing = (flags & opening.accessMode) !== O_RDONLY;
    const opened = (path: string, newFlags: number): Outcome => ({
      number: calls.openat,
      args: [atFlags.workingDirectory, cString(path), newFlags, mode],
    });
    if (place?.kind === 'machine' && isExclusive) throw new Errno('EEXIST');
    const served = place?.kind === 'host' ? substitute(place.path) : servedAt(place);
    if (served) {
      if (!(flags & opening.pathOnly)) {
        if (!permits(served, writing)) throw new Errno('EACCES');
        served.open?.();
      }
      return opened(files.placeholders.pathOf(served), flags & ~(O_CREAT | O_TRUNC | O_APPEND));
    }
    if (place?.kind === 'host' && isRegisterDevice(place.stats)) throw new Errno('EACCES');
    const isDirectory = place?.kind === 'machine' && !place.entry.leaf;
    if (writing || flags & O_TRUNC || (flags & O_CREAT && place?.kind === 'absent'))
      refuseChange(place, isDirectory ? 'EISDIR' : 'EACCES', flags & O_CREAT ? 'EACCES' : 'ENOENT');
    const stream = place?.kind === 'host' && isOurStream(place.via) ? ownStream(call, place, flags) : undefined;
    const path = hostPath(files, place);
    return stream ?? (path === undefined ? undefined : opened(path, flags));
  }

  return [
    { call: calls.open, paths: [[0]], serve: (call) => open(call, call.int(1), call.arg(2)) },
    { call: calls.openat, paths: [[1, 0]], serve: (call) => open(call, call.int(2), call.arg(3)) },
    { call: calls.creat, paths: [[0]], serve: (call) => open(call, O_WRONLY | O_CREAT | O_TRUNC, call.arg(1)) },
  ];
}

import { constants, existsSync } from 'node:fs';
import type { Call, Outcome, Passage, Rule } from '../call';
import { calls } from '../call-numbers';
import { cString, ints, longs, pathBytes } from '../channel/bytes';
import type { PathArguments } from '../channel/protocol';
import { Errno } from '../../kernel/errno';
import type { Task } from '../../kernel/extension';
import type { FileSystem } from './file-system';
import { type Follows, followsIn, unlessNoFollow } from './path-calls';
import { placeOf, redirected, refuseChange, servedAt } from './redirect';
import { MAGIC_LINK } from './resolve';
import { permits, type ServedFile } from './served-file';

interface StatLayout {
  readonly owner: bigint;
  describe(task: Task, buffer: bigint, mode: number, device: readonly [number, number]): void;
}

const statLayout: StatLayout = {
  owner: 28n,
  describe(task, buffer, mode, [major, minor]) {
    task.write(buffer + 24n, ints(mode));
    task.write(buffer + 40n, longs((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)));
  },
};

const statxLayout: StatLayout = {
  owner: 20n,
  describe(task, buffer, mode, device) {
    task.write(buffer + 28n, ints(mode));
    task.write(buffer + 128n, ints(...device));
  },
};

/** A placeholder is made to look like what it stands for. */
function statted(task: Task, buffer: bigint, layout: StatLayout, file: ServedFile | undefined): Passage {
  const after = (result: bigint): undefined => {
    const mode = (file?.device ? constants.S_IFCHR : constants.S_IFREG) | (file?.permissions ?? 0o600);
    if (result === 0n) layout.describe(task, buffer, mode, file?.device ?? [0, 0]);
  };
  return { ownerAt: buffer + layout.owner, after: file && after };
}

/** The calls that ask about a file, and whose answers would give its stand-in away. */
export function inquiryRules(files: FileSystem): Rule[] {
  const { placeholders, resolver, channel, disk } = files;

  const stat = (number: number, path: PathArguments, buffer: number, layout: StatLayout, follows: Follows): Rule => ({
    call: number,
    paths: [path],
    serve(call) {
      const place = placeOf(files, call, followsIn(call, follows));
      const file = place ? servedAt(place) : placeholders.at(call.strings[1] ?? '');
      return { ...statted(call.task, call.arg(buffer), layout, file), args: redirected(files, place, path[0]) };
    },
  });

  const access = (number: number, path: PathArguments, follows: Follows): Rule => ({
    call: number,
    paths: [path],
    serve(call) {
      const place = placeOf(files, call, followsIn(call, follows));
      const [file, mode] = [servedAt(place), call.int(path[0] + 1)];
      const writing = (mode & constants.W_OK) !== 0;
      if (!file && writing) refuseChange(place, 'EACCES', 'ENOENT');
      if (file && mode !== constants.F_OK && !permits(file, writing)) throw new Errno('EACCES');
      return { args: redirected(files, place, path[0]) };
    },
  });

  const readLink = (number: number, path: PathArguments): Rule => ({
    call: number,
    paths: [path],
    serve(call) {
      const place = placeOf(files, call, false);
      const link = place && MAGIC_LINK.test(place.path) ? channel.readLink(place.path) : undefined;
      const room = call.int(path[0] + 2);
      if (link === undefined || room <= 0) return { args: redirected(files, place, path[0]) };
      const shown = pathBytes(resolver.shown(link)).subarray(0, room);
      call.task.write(call.arg(path[0] + 1), shown);
      return shown.length;
    },
  });

  function workingDirectory({ task, args: [buffer, room] }: Call): Outcome {
    const shown = disk.shown(channel.readLink(`/proc/${task.tid}/cwd`) ?? '');
    if (shown === undefined) return undefined;
    if (shown.length >= room) throw new Errno('ERANGE');
    task.write(buffer, cString(shown));
    return shown.length + 1;
  }

  /** Libraries make sure that /sys is sysfs before they trust it. */
  function fileSystem(call: Call): Outcome {
    const place = placeOf(files, call, true);
    const top = place?.kind === 'machine' ? /^\/(sys|proc|dev)\b/.exec(place.path)?.[0] : undefined;
    return { args: top !== undefined && existsSync(top) ? { 0: cString(top) } : redirected(files, place, 0) };
  }

  return [
    { call: calls.statfs, paths: [[0]], serve: fileSystem },
    stat(calls.stat, [0], 1, statLayout, true),
    stat(calls.lstat, [0], 1, statLayout, false),
    stat(calls.newfstatat, [1, 0], 2, statLayout, unlessNoFollow(3)),
    stat(calls.statx, [1, 0], 4, statxLayout, unlessNoFollow(2)),
    {
      call: calls.fstat,
      descriptors: [0],
      always: true,
      serve: ({ task, args, strings: [link = ''] }) => statted(task, args[1], statLayout, placeholders.at(link)),
    },
    access(calls.access, [0], true),
    access(calls.faccessat, [1, 0], true),
    access(calls.faccessat2, [1, 0], unlessNoFollow(3)),
    readLink(calls.readlink, [0]),
    readLink(calls.readlinkat, [1, 0]),
    { call: calls.getcwd, serve: workingDirectory },
  ];
}

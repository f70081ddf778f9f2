import type { Call, Outcome, Passage, Rule } from '../call';
import { calls } from '../call-numbers';
import type { PathArguments } from '../channel/protocol';
import { ownerArguments } from '../identity';
import type { FileSystem } from './file-system';
import { atFlags } from './flags';
import { placeOf, redirected, refuseChange } from './redirect';

/** What a call does to the file that a path names. */
type Use = 'looks' | 'creates' | 'removes' | 'alters' | 'labels';
export type Follows = boolean | ((call: Call) => boolean);

export const unlessNoFollow =
  (index: number): Follows =>
  (call) =>
    !(call.int(index) & atFlags.noFollow);

export const followsIn = (call: Call, follows: Follows): boolean =>
  typeof follows === 'boolean' ? follows : follows(call);

const IN_DONT_FOLLOW = 0x200_0000;

type Operand = readonly [PathArguments, Use, Follows];

/** Every call that takes a path and needs no more than to have it redirected. */
// prettier-ignore
const OPERANDS: readonly (readonly [number, ...Operand[]])[] = [
  [calls.execve, [[0], 'looks', true]],
  [calls.execveat, [[1, 0], 'looks', unlessNoFollow(4)]],
  [calls.chdir, [[0], 'looks', true]],
  [calls.getxattr, [[0], 'looks', true]],
  [calls.lgetxattr, [[0], 'looks', false]],
  [calls.listxattr, [[0], 'looks', true]],
  [calls.llistxattr, [[0], 'looks', false]],
  [calls.inotify_add_watch, [[1], 'looks', (call) => !(call.int(2) & IN_DONT_FOLLOW)]],
  [calls.mkdir, [[0], 'creates', false]],
  [calls.mkdirat, [[1, 0], 'creates', false]],
  [calls.mknod, [[0], 'creates', false]],
  [calls.mknodat, [[1, 0], 'creates', false]],
  [calls.symlink, [[1], 'creates', false]],
  [calls.symlinkat, [[2, 1], 'creates', false]],
  [calls.link, [[0], 'alters', false], [[1], 'creates', false]],
  [calls.linkat, [[1, 0], 'alters', (call) => (call.int(4) & atFlags.follow) !== 0], [[3, 2], 'creates', false]],
  [calls.unlink, [[0], 'removes', false]],
  [calls.unlinkat, [[1, 0], 'removes', false]],
  [calls.rmdir, [[0], 'removes', false]],
  [calls.rename, [[0], 'removes', false], [[1], 'creates', false]],
  [calls.renameat, [[1, 0], 'removes', false], [[3, 2], 'creates', false]],
  [calls.renameat2, [[1, 0], 'removes', false], [[3, 2], 'creates', false]],
  [calls.truncate, [[0], 'alters', true]],
  [calls.setxattr, [[0], 'alters', true]],
  [calls.lsetxattr, [[0], 'alters', false]],
  [calls.removexattr, [[0], 'alters', true]],
  [calls.lremovexattr, [[0], 'alters', false]],
  [calls.chmod, [[0], 'labels', true]],
  [calls.fchmodat, [[1, 0], 'labels', true]],
  [calls.fchmodat2, [[1, 0], 'labels', unlessNoFollow(3)]],
  [calls.chown, [[0], 'labels', true]],
  [calls.lchown, [[0], 'labels', false]],
  [calls.fchownat, [[1, 0], 'labels', unlessNoFollow(4)]],
  [calls.utime, [[0], 'labels', true]],
  [calls.utimes, [[0], 'labels', true]],
  [calls.futimesat, [[1, 0], 'labels', true]],
  [calls.utimensat, [[1, 0], 'labels', unlessNoFollow(3)]],
];

/** The argument that holds the new owner. */
const OWNERS = new Map<number, number>([
  [calls.chown, 1],
  [calls.lchown, 1],
  [calls.fchownat, 2],
]);

function serve(files: FileSystem, call: Call, operands: readonly Operand[]): Outcome {
  const owner = OWNERS.get(call.number);
  let args: Passage['args'] = owner === undefined ? {} : ownerArguments(call, owner, files.user);
  for (const [which, [[index], use, follows]] of operands.entries()) {
    const place = placeOf(files, call, followsIn(call, follows), which);
    // Set-up scripts open the devices to their users with chmod and chown, and should not stumble here.
    if (use === 'labels' && place?.kind === 'machine') return 0;
    if (use === 'creates') refuseChange(place, 'EEXIST', 'EPERM');
    else if (use !== 'looks') refuseChange(place, 'EPERM', 'ENOENT');
    args = { ...args, ...redirected(files, place, index) };
  }
  return Object.keys(args).length > 0 ? { args } : undefined;
}

export const pathRules = (files: FileSystem): Rule[] =>
  OPERANDS.map(([call, ...operands]) => ({
    call,
    paths: operands.map(([path]) => path),
    serve: (made) => serve(files, made, operands),
  }));

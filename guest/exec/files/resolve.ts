import { lstatSync, readlinkSync, type Stats } from 'node:fs';
import { errorCode } from '../../../base/input/text-file';
import { pathBytes } from '../channel/bytes';
import type { Channel } from '../channel/channel';
import { Command } from '../channel/protocol';
import { Errno } from '../../kernel/errno';
import type { Task } from '../../kernel/extension';
import type { Disk } from './disk';
import type { Placeholders } from './placeholders';
import type { Entry } from './tree';

/** What a path names. `path` has no link, `.` or `..` in it, as far as it could be followed. */
export type Place = { readonly path: string } & (
  | { readonly kind: 'machine'; readonly entry: Entry }
  /** Nothing, in one of the machine's directories. */
  | { readonly kind: 'absent' }
  | { readonly kind: 'private' }
  /** `isDirect`: the host's kernel would find the same file by the program's own words. */
  | { readonly kind: 'host'; readonly isDirect: boolean; readonly stats?: Stats; readonly via?: string }
);

const MOST_LINKS = 40;
/** Links that lead to an open file, whatever their text says. */
export const MAGIC_LINK = /^\/proc\/\d+(\/task\/\d+)?\/(cwd|root|exe|(fd|ns|map_files)\/[^/]+)$/;

function statsOf(path: string): Stats | undefined {
  try {
    return lstatSync(pathBytes(path), { throwIfNoEntry: false });
  } catch (error) {
    if (errorCode(error) === 'ENAMETOOLONG') throw new Errno('ENAMETOOLONG');
    return undefined;
  }
}

function targetOf(path: string): string | undefined {
  try {
    return readlinkSync(pathBytes(path), 'latin1');
  } catch {
    return undefined;
  }
}

const namesIn = (path: string): string[] => path.split('/').filter(Boolean).reverse();

/** The kernel will fail here, and knows why. But it could climb out of a deleted directory, where we cannot follow. */
function deadEnd(place: Place, stats: Stats | undefined, pending: string[]): Place {
  if (pending.includes('..')) throw new Errno(stats?.isFile() ? 'ENOTDIR' : 'ENOENT');
  return { ...place, path: [place.path, ...pending.reverse()].join('/') };
}

/** Follows a path a name at a time, as the kernel does, so that no spelling of it escapes the machine's files. */
export class Resolver {
  constructor(
    private readonly root: Entry,
    private readonly disk: Disk,
    private readonly placeholders: Placeholders,
    private readonly channel: Channel,
    /** The program cannot make anything in the host's `/`. */
    private readonly isTopFixed: boolean,
  ) {}

  /** The program's name for the target of a magic link. */
  shown(link: string): string {
    return this.placeholders.at(link)?.name ?? this.disk.shown(link) ?? link;
  }

  /** `directory` is the link of the directory that a relative path starts from. */
  resolve(task: Task, directory: string, given: string, follows: boolean): Place {
    const whole = given.startsWith('/') ? given : `${directory}/${given}`;
    const start = this.disk.shown(whole) ?? whole;
    const wantsDirectory = given.endsWith('/');
    const pending = namesIn(start);
    const trail: Place[] = [];
    let isDirect = start === whole;
    let [links, via] = [0, undefined as string | undefined];
    for (let name; (name = pending.pop()) !== undefined;) {
      const parent = trail.at(-1) ?? this.top();
      if (parent.kind === 'absent') throw new Errno('ENOENT');
      if (parent.kind === 'machine' && parent.entry.leaf) throw new Errno('ENOTDIR');
      if (parent.kind === 'private' || (parent.kind === 'machine' && parent.entry.isSealed && parent.path !== '/dev'))
        isDirect = false;
      if (name === '..') trail.pop();
      if (name === '.' || name === '..') continue;
      const place = this.step(parent, name);
      const stats =
        place.kind === 'host' ? place.stats : place.kind === 'private' ? this.privateStats(place) : undefined;
      const isLast = pending.length === 0;
      if (given.startsWith(`${place.path}/`) && !isLast && this.isNeverThere(parent, name, place))
        this.channel.send(Command.Absent, 0, 0, 0, pathBytes(`${place.path}/`));
      const target = !isLast || follows || wantsDirectory ? this.linkAt(task, place, stats) : undefined;
      if (target === undefined) {
        const isDeadEnd = (place.kind === 'host' || place.kind === 'private') && !stats?.isDirectory() && !isLast;
        trail.push(isDeadEnd ? deadEnd(place, stats, pending.splice(0)) : place);
        continue;
      }
      if (++links > MOST_LINKS) throw new Errno('ELOOP');
      if (isLast && MAGIC_LINK.test(place.path)) via = place.path;
      const shown = this.shown(target);
      if (place.kind !== 'host' || shown !== target) isDirect = false;
      if (shown.startsWith('/')) trail.length = 0;
      pending.push(...namesIn(shown));
    }
    const end = trail.at(-1) ?? this.top();
    if (end.kind === 'machine' && end.entry.leaf && wantsDirectory) throw new Errno('ENOTDIR');
    if (end.kind === 'machine' && !end.entry.leaf && !end.entry.isSealed)
      return { kind: 'host', path: end.path || '/', isDirect };
    const path = wantsDirectory ? `${end.path}/` : end.path;
    if (end.kind === 'host') return { ...end, path, isDirect, via: via ?? (MAGIC_LINK.test(path) ? path : undefined) };
    return end.kind === 'private' ? { ...end, path } : end;
  }

  private top(): Place {
    return { kind: 'machine', path: '', entry: this.root };
  }

  private step(parent: Place, name: string): Place {
    const path = `${parent.path}/${name}`;
    if (parent.kind === 'private') return { kind: 'private', path };
    const entry = parent.kind === 'machine' ? parent.entry.child(name) : undefined;
    if (entry?.leaf?.kind === 'private') return { kind: 'private', path };
    if (entry && entry.leaf?.kind !== 'host') return { kind: 'machine', path, entry };
    if (!entry && parent.kind === 'machine' && parent.entry.isSealed) return { kind: 'absent', path };
    return { kind: 'host', path, isDirect: true, stats: statsOf(path) };
  }

  private isNeverThere(parent: Place, name: string, place: Place): boolean {
    if (parent.kind !== 'machine') return false;
    return parent.entry === this.root
      ? this.isTopFixed && place.kind === 'host' && !place.stats
      : parent.entry.lacks(name);
  }

  private privateStats({ path }: Place): Stats | undefined {
    return statsOf(this.disk.prefix + path);
  }

  private linkAt(task: Task, place: Place, stats: Stats | undefined): string | undefined {
    if (place.kind === 'machine') return place.entry.leaf?.kind === 'link' ? place.entry.leaf.target : undefined;
    if (place.path === '/proc/self') return String(task.pid);
    if (place.path === '/proc/thread-self') return `${task.pid}/task/${task.tid}`;
    if (MAGIC_LINK.test(place.path)) return this.magicTarget(place.path);
    if (!stats?.isSymbolicLink()) return undefined;
    return targetOf(place.kind === 'private' ? this.disk.prefix + place.path : place.path);
  }

  /** A pipe or a deleted file has no path, and only the kernel can follow the link. */
  private magicTarget(path: string): string | undefined {
    const target = this.channel.readLink(path) ?? '';
    const served = this.placeholders.at(target);
    if (served && this.placeholders.isAnonymous(served)) throw new Errno('ENXIO');
    return target.startsWith('/') && !target.endsWith(' (deleted)') ? target : undefined;
  }
}

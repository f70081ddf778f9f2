import { constants, existsSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { isatty } from 'node:tty';
import type { Bus } from '../../../pmu/bus/bus';
import { pciConfigFile } from '../../kernel/devices/pci';
import type { Channel } from '../channel/channel';
import type { User } from '../setup/user';
import { BackingFiles } from './backing-files';
import { Dentry, type TreeFiles } from './dentry';
import { DiskMirror } from './disk-mirror';
import { otherMounts } from './host-guard';
import { Resolver } from './resolve';

/** The only entries of the host's /dev that the program sees. */
const HARMLESS_DEVICES = 'null zero full random urandom tty ptmx pts shm mqueue hugepages'.split(' ');

const realPath = (path: string): string => (existsSync(path) ? realpathSync(path) : '');

const ourTerminals = (): string[] =>
  [0, 1, 2]
    .filter(isatty)
    .map((stream) => realPath(`/proc/self/fd/${stream}`))
    .filter((path) => /^\/dev\/\w+$/.test(path));

function* skeleton(): TreeFiles {
  for (const path of ['/sys', '/dev', '/proc/bus']) yield [path, { hidesHost: true }];
  for (const name of HARMLESS_DEVICES) yield [`/dev/${name}`, { opens: 'host' }];
  for (const terminal of ourTerminals()) yield [terminal, { opens: 'host' }];
  yield ['/dev/fd', { link: '/proc/self/fd' }];
  for (const [descriptor, name] of ['stdin', 'stdout', 'stderr'].entries())
    yield [`/dev/${name}`, { link: `/proc/self/fd/${descriptor}` }];
  yield ['/run', { opens: 'private' }];
  yield ['/var/run', { link: '/run' }];
  yield ['/var/lock', { link: '/run/lock' }];
}

/** The files that the program sees in place of the host's. */
export class FileSystem {
  readonly root: Dentry;
  readonly disk: DiskMirror;
  readonly backingFiles: BackingFiles;
  readonly resolver: Resolver;

  constructor(
    folder: string,
    readonly channel: Channel,
    readonly user: User,
    bus: Bus,
  ) {
    this.root = new Dentry('', undefined, (path, pciFunction) => pciConfigFile(path, bus, pciFunction));
    this.root.add(otherMounts());
    this.root.add(skeleton());
    this.disk = new DiskMirror(join(folder, 'root'), user);
    this.backingFiles = new BackingFiles(join(folder, 'open'));
    const top = statSync('/');
    const isRootReadOnly = top.uid !== user.uid && !(top.mode & (constants.S_IWGRP | constants.S_IWOTH));
    this.resolver = new Resolver(this.root, this.disk, this.backingFiles, channel, isRootReadOnly);
    this.disk.pathOf(this.root);
    this.disk.makePrivate('/run', 0o755);
    this.disk.makePrivate('/run/lock', 0o1777);
    // Many systems link resolv.conf into /run, which is hidden here. Without a copy, DNS lookups would fail.
    const resolver = realPath('/etc/resolv.conf');
    if (resolver.startsWith('/run/')) this.disk.putPrivate(resolver, readFileSync(resolver));
  }

  /** The host path of the copy or backing file that stands for one of the machine's files. */
  hostPathOf(entry: Dentry): string {
    return entry.leaf?.kind === 'virtual' ? this.backingFiles.pathOf(entry.leaf.file) : this.disk.pathOf(entry);
  }
}

// What `exec`, a program's own counts and `boot` need on the host. It only looks, and builds nothing.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { orUndefined } from '../base/or-undefined';
import { placesOnPath } from '../base/search-path';
import { defaultKernel } from './boot/linux/kernel';
import { QEMU } from './boot/qemu';
import { packageOf } from './boot/tools';
import { findValgrind } from './engine/build';
import { isRoot } from './exec/setup/user';

export interface Prerequisites {
  readonly feature: 'exec' | 'program' | 'boot';
  readonly lacks: readonly string[];
  /** The commands that would mend that on Debian, if any would. */
  readonly fix?: string | undefined;
}

interface Lack {
  readonly what: string;
  readonly package?: string;
  readonly command?: string;
}

const isInPath = (program: string): boolean => placesOnPath(program).some(existsSync);

const programs = (...names: string[]): Lack[] =>
  names.filter((name) => !isInPath(name)).map((name) => ({ what: name, package: packageOf(name) }));

function compiler(): Lack[] {
  const { stdout, error } = spawnSync('cc', ['-print-file-name=libc.a'], { encoding: 'utf8' });
  if (error) return [{ what: 'a C compiler', package: 'gcc libc6-dev' }];
  // The compiler prints the bare name of a file that it does not find.
  return isAbsolute(stdout) ? [] : [{ what: "the C library's development files", package: 'libc6-dev' }];
}

function ptrace(): Lack[] {
  const scope = Number(orUndefined(() => readFileSync('/proc/sys/kernel/yama/ptrace_scope', 'utf8')) ?? 0);
  if (scope < 2 || (scope === 2 && isRoot())) return [];
  // Yama's level 3 lasts until the next boot.
  const command = scope === 2 ? 'sudo sysctl kernel.yama.ptrace_scope=1' : undefined;
  return [{ what: `ptrace, which kernel.yama.ptrace_scope=${scope} forbids`, command }];
}

const valgrind = (): Lack[] =>
  orUndefined(findValgrind) ? [] : [{ what: 'Valgrind with its headers and libraries', package: 'valgrind' }];

const DOWNLOAD_KERNEL = `apt-get download "$(apt-cache depends linux-image-6.12-amd64 | awk '/Depends/ { print $2 }')"`;

const kernel = (): Lack[] =>
  defaultKernel() ? [] : [{ what: 'a kernel in /boot, so it needs --kernel FILE', command: DOWNLOAD_KERNEL }];

function prerequisitesOf(feature: Prerequisites['feature'], all: readonly Lack[]): Prerequisites {
  const packages = all.flatMap((lack) => lack.package ?? []);
  const install = packages.length > 0 ? [`sudo apt install ${packages.join(' ')}`] : [];
  const fix = [...install, ...all.flatMap(({ command }) => command ?? [])].join(' && ');
  return { feature, lacks: all.map(({ what }) => what), fix: fix || undefined };
}

export function prerequisites(): Prerequisites[] {
  const isX86Linux = process.platform === 'linux' && process.arch === 'x64';
  const features = ['exec', 'program', 'boot'] as const;
  if (!isX86Linux) return features.map((feature) => prerequisitesOf(feature, [{ what: 'x86-64 Linux' }]));
  const cc = compiler();
  const exec = [...cc, ...ptrace()];
  const lacks = {
    exec,
    program: [...exec, ...valgrind()],
    boot: [...cc, ...programs(QEMU, 'setpriv', 'xz', 'zstd'), ...kernel()],
  };
  return features.map((feature) => prerequisitesOf(feature, lacks[feature]));
}

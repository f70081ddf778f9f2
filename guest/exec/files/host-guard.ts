import { readFileSync, type Stats } from 'node:fs';
import { deviceNumbers, splitDevice } from '../../kernel/abi/device-numbers';
import type { TreeFiles } from './dentry';

/** The minor numbers of /dev/mem, /dev/kmem and /dev/port. */
const MEMORY_MINORS = [1, 2, 4];

/** A descriptor that refers to one of these host paths, as an inherited one might, may only be read. */
export const GUARDED_PREFIXES = ['/sys/', '/proc/sys/', '/proc/bus/', '/dev/cpu/', '/dev/msr', '/dev/mem', '/dev/port'];

/** Whether a host file is a device node that reaches the real registers, whatever its path. */
export function isRegisterDevice(stats: Stats | undefined): boolean {
  if (!stats?.isCharacterDevice()) return false;
  const [major, minor] = splitDevice(stats.rdev);
  if (major === deviceNumbers.memory) return MEMORY_MINORS.includes(minor);
  return major === deviceNumbers.msr || major === deviceNumbers.cpuid;
}

/** Matches everything in /proc except the files of a process. */
export const isKernelSetting = (path: string): boolean => /^\/proc\/(?!\d+\/)./.test(path);

const USUAL_PLACES = new Map([
  ['sysfs', '/sys'],
  ['proc', '/proc'],
  ['devtmpfs', '/dev'],
]);

const unescape = (field: string): string =>
  field.replace(/\\([0-7]{3})/g, (_all, octal: string) => String.fromCharCode(parseInt(octal, 8)));

/** Turns each further mount of sysfs, procfs or devtmpfs (a container's /host/sys) into a link to the simulated one. */
export function* otherMounts(mountInfo = readFileSync('/proc/self/mountinfo', 'latin1')): TreeFiles {
  for (const line of mountInfo.split('\n')) {
    const [, part = '', place = '', type = ''] = /^\S+ \S+ \S+ (\S+) (\S+) .*? - (\S+)/.exec(line) ?? [];
    const usual = USUAL_PLACES.get(type);
    if (usual !== undefined && !/^\/(sys|proc|dev|run)(\/|$)/.test(place))
      yield [unescape(place), { link: usual + unescape(part).replace(/\/$/, '') }];
  }
}

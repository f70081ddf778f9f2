import { readFileSync, type Stats } from 'node:fs';
import { deviceNumbers, splitDevice } from '../../kernel/abi/device-numbers';
import type { TreeFiles } from './dentry';

/** Of major 1: mem, kmem and port. */
const MEMORY_MINORS = [1, 2, 4];

/** If a descriptor leads here nevertheless, as one that the program inherited can, it may only be read. */
export const GUARDED_PREFIXES = ['/sys/', '/proc/sys/', '/proc/bus/', '/dev/cpu/', '/dev/msr', '/dev/mem', '/dev/port'];

/** A node of one of the host's register devices, wherever it has been put. */
export function isRegisterDevice(stats: Stats | undefined): boolean {
  if (!stats?.isCharacterDevice()) return false;
  const [major, minor] = splitDevice(stats.rdev);
  if (major === deviceNumbers.memory) return MEMORY_MINORS.includes(minor);
  return major === deviceNumbers.msr || major === deviceNumbers.cpuid;
}

/** All of /proc but a process's own files. */
export const isKernelSetting = (path: string): boolean => /^\/proc\/(?!\d+\/)./.test(path);

const USUAL_PLACES = new Map([
  ['sysfs', '/sys'],
  ['proc', '/proc'],
  ['devtmpfs', '/dev'],
]);

const unescape = (field: string): string =>
  field.replace(/\\([0-7]{3})/g, (_all, octal: string) => String.fromCharCode(parseInt(octal, 8)));

/** A second mount of the kernel's files, such as a container's /host/sys, becomes a link to the machine's. */
export function* otherMounts(mountInfo = readFileSync('/proc/self/mountinfo', 'latin1')): TreeFiles {
  for (const line of mountInfo.split('\n')) {
    const [, part = '', place = '', type = ''] = /^\S+ \S+ \S+ (\S+) (\S+) .*? - (\S+)/.exec(line) ?? [];
    const usual = USUAL_PLACES.get(type);
    if (usual !== undefined && !/^\/(sys|proc|dev|run)(\/|$)/.test(place))
      yield [unescape(place), { link: usual + unescape(part).replace(/\/$/, '') }];
  }
}

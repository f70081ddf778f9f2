import { readFileSync } from 'node:fs';
import { packagePath } from '../../base/input/fixtures';
import { guestCounts } from '../../sim';
import { compiledIn } from '../exec/setup/compile';

const OPTIONS = ['-O2', '-Wextra', '-Wno-unused-parameter', '-s'];

/** Returns the path of QEMU's plugin in `folder`, and first compiles it if need be. */
export const pluginIn = (folder: string): string =>
  compiledIn(folder, {
    name: 'plugin',
    command: 'boot',
    home: packagePath('guest', 'boot', 'plugin'),
    options: [
      ...OPTIONS,
      ...['-shared', '-fPIC', '-fvisibility=hidden', '-ldl'],
      `-DCOUNT_NAMES=${guestCounts.map((name) => `COUNT_${name}`).join()}`,
    ],
    version: readFileSync(packagePath('guest', 'boot', 'init', 'hypercall.h'), 'utf8'),
  });

/** The same for the guest's first process, which has no libraries to load. */
export const initIn = (folder: string): string =>
  compiledIn(folder, {
    name: 'init',
    command: 'boot',
    home: packagePath('guest', 'boot', 'init'),
    options: [...OPTIONS, '-static'],
  });

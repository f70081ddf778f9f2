import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { packagePath } from '../../../base/input/fixtures';
import type { TreeFiles } from '../files/dentry';

const [BIN, SBIN] = [
  ['/usr/bin', '/bin'],
  ['/usr/sbin', '/sbin'],
];
const SYSTEM_FOLDERS = [...BIN, ...SBIN, '/usr/local/bin', '/usr/local/sbin'];

/** The scripts of `stand-ins/`, each with the folders in which distributions install the real program. */
const STAND_INS = { sudo: BIN, doas: BIN, modprobe: SBIN, lsmod: [...BIN, ...SBIN] };

/**
 * The programs that cannot work without privileges. A stand-in is in the usual folders whether or not the host has the
 * real program, and hides the host's copy in any other system folder.
 */
export function* standIns(): TreeFiles {
  for (const [name, usual] of Object.entries(STAND_INS)) {
    const program = readFileSync(packagePath('guest', 'exec', 'setup', 'stand-ins', name));
    for (const folder of SYSTEM_FOLDERS)
      if (existsSync(usual.includes(folder) ? folder : `${folder}/${name}`))
        yield [`${realpathSync(folder)}/${name}`, { program }];
  }
}

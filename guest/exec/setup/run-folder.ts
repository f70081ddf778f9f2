import {
  chmodSync,
  chownSync,
  constants,
  existsSync,
  mkdirSync,
  mkdtempSync,
  realpathSync,
  rmSync,
  statSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { errorCode } from '../../../base/input/text-file';
import { ExecError } from '../exec-error';
import type { User } from './user';

const isOpenToAll = (folder: string): boolean =>
  (statSync(folder).mode & constants.S_IXOTH) !== 0 && (folder === dirname(folder) || isOpenToAll(dirname(folder)));

/** Creates the temporary folder of one run. Only pmulab's user and the program's user can enter it. */
export function makeRunFolder(user: User): string {
  const isAnother = user.uid !== process.geteuid?.();
  try {
    const usual = realpathSync(tmpdir());
    const folder = mkdtempSync(join(isAnother && !isOpenToAll(usual) ? realpathSync('/tmp') : usual, 'pmulab-exec-'));
    chmodSync(folder, isAnother ? 0o710 : 0o700);
    if (isAnother) giveGroup(folder, user);
    return folder;
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    throw new ExecError(`exec cannot make a folder in ${tmpdir()} (${errorCode(error) ?? ''}); set TMPDIR to another`);
  }
}

function giveGroup(folder: string, { name, gid }: User): void {
  try {
    chownSync(folder, 0, gid);
  } catch {
    rmSync(folder, { recursive: true });
    throw new ExecError(`exec cannot become ${name} here; '--user root' stays root, without its capabilities`);
  }
}

/** Creates an empty home if the program's user cannot enter HOME, since many tools fail without one. */
export function fallbackHome(folder: string, user: User): string | undefined {
  const { HOME: usual } = process.env;
  if (user.uid === process.geteuid?.() || usual === undefined || !existsSync(usual)) return undefined;
  if (isOpenToAll(realpathSync(usual)) || statSync(usual).uid === user.uid) return undefined;
  const home = join(folder, 'home');
  mkdirSync(home);
  chownSync(home, user.uid, user.gid);
  return home;
}

import { spawnSync } from 'node:child_process';
import { packagePath } from '../../../base/input/fixtures';
import { errorCode } from '../../../base/input/text-file';
import { ExecError } from '../exec-error';
import { compiledIn } from './compile';

export const supervisorIn = (folder: string): string =>
  compiledIn(folder, {
    name: 'supervisor',
    home: packagePath('guest', 'exec', 'supervisor'),
    options: ['-O1', '-Wextra'],
  });

export function makeFifos(supervisor: string, ...paths: string[]): void {
  const { status, error, stderr } = spawnSync(supervisor, ['fifo', ...paths], { encoding: 'utf8' });
  if (error)
    throw new ExecError(
      `exec cannot run its supervisor, ${supervisor} (${errorCode(error) ?? error.message}); set XDG_CACHE_HOME to another folder`,
    );
  if (status !== 0) throw new ExecError(`exec cannot make a FIFO: ${stderr.trim()}; set TMPDIR to another folder`);
}

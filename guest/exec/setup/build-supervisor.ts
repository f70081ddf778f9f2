import { spawnSync, type SpawnSyncReturns } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { packagePath } from '../../../base/input/fixtures';
import { errorCode } from '../../../base/input/text-file';
import { ExecError } from '../exec-error';

const FLAGS = ['-std=gnu11', '-O1', '-Wall', '-Wextra'];

function compile(sources: readonly string[], output: string): void {
  const attempt = (...more: string[]): SpawnSyncReturns<string> =>
    spawnSync('cc', [...FLAGS, ...more, '-o', output, ...sources], { encoding: 'utf8' });
  let result = attempt('-Werror');
  // Retry without -Werror, so that a new warning in a later compiler does not make exec unusable.
  if (result.status !== 0 && !result.error) result = attempt();
  if (result.status === 0) return;
  const advice = "On Debian, 'apt install gcc libc6-dev' gives both";
  const cause = result.error
    ? `there is no 'cc' ${errorCode(result.error) === 'ENOENT' ? 'in PATH' : 'that can be run'}. ${advice}`
    : `'cc' failed. ${advice}. It said:\n${result.stderr.trim()}`;
  throw new ExecError(`exec needs a C compiler and the C library's headers, once, to build its supervisor; ${cause}`);
}

/** Returns the path of the supervisor in `folder`, and first compiles it unless these sources are already built. */
export function supervisorIn(folder: string): string {
  const home = packagePath('guest', 'exec', 'supervisor');
  const files = readdirSync(home)
    .sort()
    .map((name) => join(home, name));
  const hash = files.reduce((sum, file) => sum.update(readFileSync(file)), createHash('sha256'));
  const program = join(folder, `supervisor-${hash.digest('hex').slice(0, 16)}`);
  if (existsSync(program)) return program;
  // Other runs may be compiling too, so build under a unique name and then rename.
  const draft = `${program}.${hostname()}.${process.pid}`;
  try {
    compile(
      files.filter((file) => file.endsWith('.c')),
      draft,
    );
    renameSync(draft, program);
  } finally {
    rmSync(draft, { force: true });
  }
  return program;
}

export function makeFifos(supervisor: string, ...paths: string[]): void {
  const { status, error, stderr } = spawnSync(supervisor, ['fifo', ...paths], { encoding: 'utf8' });
  if (error)
    throw new ExecError(
      `exec cannot run its supervisor, ${supervisor} (${errorCode(error) ?? error.message}); set XDG_CACHE_HOME to another folder`,
    );
  if (status !== 0) throw new ExecError(`exec cannot make a FIFO: ${stderr.trim()}; set TMPDIR to another folder`);
}

import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '../pmu/base/input-error';

/** Equal for two paths to one plain file, whether or not it exists yet. */
function identityOf(path: string): string | undefined {
  try {
    const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
    return !stats ? resolve(path) : stats.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
  } catch {
    // Whoever opens it will say what is wrong.
    return undefined;
  }
}

/** A slip of the shell's completion must not cost a script, or the one trace of a crash. */
export function refuseOverwriting(
  option: string,
  path: string | undefined,
  others: readonly (string | undefined)[],
): void {
  const identity = path === undefined || path === '-' ? undefined : identityOf(path);
  const same = identity && others.find((other) => other !== undefined && identityOf(other) === identity);
  if (same)
    throw new InputError(`${option} would overwrite ${same}, which this command also uses; choose another name`);
}

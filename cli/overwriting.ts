import { existsSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '../base/input/input-error';
import { builtInName } from '../base/input/fixtures';

/** The options that may name a file. */
export interface FileOptions {
  readonly machine?: string | readonly string[];
  readonly workload?: string;
  readonly fault?: string[];
  readonly trace?: string;
  readonly eventsFile?: string[];
  readonly output?: string;
}

/** Returns the same string for any two paths to one regular file, whether or not the file exists yet. */
function identityOf(path: string): string | undefined {
  try {
    const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
    return !stats ? resolve(path) : stats.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
  } catch {
    // The code that opens the file will report the problem.
    return undefined;
  }
}

function refuseOverwriting(option: string, path: string | undefined, others: readonly (string | undefined)[]): void {
  const identity = path === undefined || path === '-' ? undefined : identityOf(path);
  const same = identity && others.find((other) => other !== undefined && identityOf(other) === identity);
  if (same)
    throw new InputError(`${option} would overwrite ${same}, which this command also uses; choose another name`);
}

/**
 * Refuses an `-o` or `--trace` that would overwrite one of the command's inputs, as a wrong tab completion might.
 * @param files the inputs other than those that the common options name
 */
export function protectInputs(options: FileOptions, ...files: (string | undefined)[]): void {
  const { machine, workload, eventsFile = [], fault = [], trace, output } = options;
  const inputs = [
    ...files,
    ...[machine].flat().filter((name) => !builtInName('machine', name)),
    builtInName('workload', workload) ? undefined : workload,
    ...eventsFile,
    ...fault.map((text) => text.split(/=(.*)/s)[1]?.trim()),
  ].filter((path) => path !== undefined && existsSync(path));
  refuseOverwriting('-o', output, inputs);
  refuseOverwriting('--trace', trace, [...inputs, output]);
}

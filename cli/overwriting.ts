import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { placesOnPath } from '../base/search-path';
import { InputError } from '../base/input/input-error';
import { displayName } from '../base/input/text-file';
import { builtInName, isProgramWorkload } from '../base/input/fixtures';
import { orUndefined } from '../base/or-undefined';

/** The options that may name a file. */
export interface FileOptions {
  readonly machine?: string | readonly string[];
  readonly workload?: string;
  readonly fault?: string[];
  readonly trace?: string;
  readonly truth?: string;
  readonly eventsFile?: string[];
  readonly dmesg?: string;
  readonly output?: string;
}

/** Returns the same string for any two paths to one regular file, whether or not the file exists yet. */
function identityOf(path: string): string | undefined {
  // If this fails, the code that opens the file will report the problem.
  return orUndefined(() => {
    const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
    return !stats ? resolve(path) : stats.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
  });
}

function refuseOverwriting(option: string, path: string | undefined, others: readonly (string | undefined)[]): void {
  const identity = path === undefined || path === '-' ? undefined : identityOf(path);
  const same = identity && others.find((other) => other !== undefined && identityOf(other) === identity);
  if (same)
    throw new InputError(
      `${option} would overwrite ${same === '/dev/stdin' ? 'standard input' : displayName(same)}, which this command also uses; choose another name`,
    );
}

const filesIn = (path: string): string[] => {
  try {
    return readdirSync(path).flatMap((name) => (/\.json$/i.test(name) ? [join(path, name)] : []));
  } catch {
    return [path];
  }
};

/** The files that a user's command may name: its program, its arguments, and the words of an argument such as `sh -c`'s. */
export function filesNamedBy(command: readonly string[]): string[] {
  const [program] = command;
  const onPath = program === undefined ? [] : placesOnPath(program);
  const within = (word: string): string[] => word.match(/[^\s'"`;&|<>()=,]+/g) ?? [];
  const quoted = (word: string): string[] => word.split(/['"=]/);
  return [...new Set([...onPath, ...command, ...command.flatMap(within), ...command.flatMap(quoted)])];
}

/**
 * Refuses an `-o`, `--trace`, `--truth` or `--dmesg` that would overwrite one of the command's inputs, as a wrong tab completion might.
 * @param named the inputs other than those that the common options name
 */
export function protectInputs(options: FileOptions, ...named: (string | readonly string[] | undefined)[]): void {
  const { machine, workload, eventsFile = [], fault = [], trace, truth, dmesg, output } = options;
  if ((trace ?? truth ?? dmesg ?? output) === undefined) return;
  const inputs = [
    ...named.flat(),
    '/dev/stdin',
    ...[machine].flat().filter((name) => !builtInName('machine', name)),
    builtInName('workload', workload) || isProgramWorkload(workload) ? undefined : workload,
    ...eventsFile.flatMap(filesIn),
    ...fault.map((text) => text.split(/=(.*)/s)[1]?.trim()),
  ].filter((path) => path !== undefined && existsSync(path));
  refuseOverwriting('-o', output, inputs);
  refuseOverwriting('--trace', trace, [...inputs, output]);
  refuseOverwriting('--truth', truth, [...inputs, output, trace]);
  refuseOverwriting('--dmesg', dmesg, [...inputs, output, trace, truth]);
}

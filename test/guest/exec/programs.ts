import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileC, exec } from '../../support/exec';

const home = join(__dirname, 'programs');

/** Compiles one of `programs/` into a folder. */
export const built = (folder, name, ...flags) =>
  compileC(folder, name, readFileSync(join(home, `${name}.c`), 'utf8'), `-I${home}`, '-w', ...flags);

/** Runs a command that prints "name: result" lines and succeeds, and gives the results by name. */
export function results(options, command, settings = {}) {
  const { status, out, stderr } = exec(options, command, settings);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return Object.fromEntries(out.map((line) => line.split(/: ?(.*)/)));
}

import { spawnSync } from 'node:child_process';
import { tmpdir } from 'node:os';
import { builtCommand } from '../../../support/exec';

const spawned = (program, words) =>
  spawnSync(program, words, { cwd: tmpdir(), encoding: 'utf8', killSignal: 'SIGKILL', timeout: 1_800_000 });

/** Runs the built `pmulab verify OPTIONS -- COMMAND`. A command is a list of words, or a string for `sh -c`. */
export function verify(options, command) {
  const words = typeof options === 'string' ? options.split(' ') : options;
  const program = typeof command === 'string' ? ['sh', '-c', command] : command;
  const { status, stdout, stderr } = spawned(process.execPath, [builtCommand, 'verify', ...words, '--', ...program]);
  return { status, stdout, stderr: stderr.replace(/^pmulab: started as root.*\n/, '') };
}

/** The same with `-j`. Gives the object, which must be all that was printed. */
export function report(options, command) {
  const { status, stdout, stderr } = verify(
    typeof options === 'string' ? `-j ${options}` : ['-j', ...options],
    command,
  );
  expect({ status, stderr }).toMatchObject({ status: stdout.includes('"result":"failed"') ? 1 : 0 });
  return JSON.parse(stdout);
}

/** Runs a line that begins with `pmulab`, as a shell would. */
export const replay = (line) =>
  spawned('bash', ['-c', `pmulab() { "$0" '${builtCommand}' "$@"; }; ${line}`, process.execPath]);

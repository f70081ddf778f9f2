import { spawn, spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const builtCommand = join(process.env.PMULAB_OPEN_COPY ?? join(__dirname, '../..'), 'dist/cli/main.js');

/** Debian keeps rdmsr, pcm and LIKWID's daemon in sbin, which a user's PATH lacks. */
const PATH = `${process.env.PATH}:/usr/local/sbin:/usr/sbin:/sbin`;
const isInstalled = (tool) =>
  tool.startsWith('/') ? existsSync(tool) : PATH.split(':').some((folder) => existsSync(join(folder, tool)));

function execArguments(options, command) {
  const words = typeof options === 'string' ? options.split(' ').filter(Boolean) : options;
  const workload = words.includes('--workload') ? [] : ['--workload', 'mixed'];
  const program = typeof command === 'string' ? ['sh', '-c', command] : command;
  return [builtCommand, 'exec', ...workload, ...words, '--', ...program];
}

/** The command starts in a folder that `nobody` may enter. */
const spawnOptions = ({ env = {}, ...rest }) => ({
  cwd: tmpdir(),
  env: { ...process.env, PATH, ...env },
  ...rest,
});

/**
 * Runs the built `pmulab exec OPTIONS -- COMMAND`. A command is a list of words, or a string for `sh -c`.
 * The workload is `mixed` unless the options name one, so only the tests that ask for `program` need Valgrind.
 * `stderr` lacks the notice that root gets; `out` and `err` are the lines. `settings` are spawnSync's, with `env` added to ours.
 */
export function exec(options, command, settings = {}) {
  const result = spawnSync(process.execPath, execArguments(options, command), {
    encoding: 'utf8',
    timeout: 110_000,
    killSignal: 'SIGKILL',
    maxBuffer: 2 ** 28,
    ...spawnOptions(settings),
  });
  if (result.error) throw result.error;
  const stderr = result.stderr.replace(/^pmulab: started as root.*\n/, '');
  const lines = (text) => (text === '' ? [] : text.replace(/\n$/, '').split('\n'));
  return { status: result.status, stdout: result.stdout, stderr, out: lines(result.stdout), err: lines(stderr) };
}

/** Starts `pmulab exec` without waiting, for a test that talks to the running command. */
export const startExec = (options, command, settings = {}) =>
  spawn(process.execPath, execArguments(options, command), spawnOptions(settings));

/**
 * `execTest('rdmsr', 'wrmsr')(name, body)` is `test`, with `.each`, for a test that needs `exec` and these programs or
 * absolute paths. Where one is missing the test is reported as skipped, but under CI=true it fails.
 */
export function execTest(...tools) {
  const absent = tools.filter((tool) => !isInstalled(tool));
  const reason = process.env.PMULAB_NO_EXEC || (absent.length > 0 ? `${absent.join(', ')} not installed` : '');
  if (!reason) return test;
  const unable = (name) =>
    process.env.CI === 'true'
      ? test(name, () => Promise.reject(new Error(`CI must run this test, but: ${reason}`)))
      : test.skip(`${name} (skipped: ${reason})`, () => undefined);
  return Object.assign(unable, { each: () => unable });
}

/** A folder that the program may write to, whoever it runs as. It lasts as long as the test file. */
export function openFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'pmulab-test-'));
  chmodSync(folder, 0o777);
  afterAll(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** Compiles C source text into `folder`, and returns the program's path. */
export function compileC(folder, name, source, ...flags) {
  const program = join(folder, name);
  writeFileSync(`${program}.c`, source);
  const { status, stderr } = spawnSync(
    'cc',
    ['-D_GNU_SOURCE', '-O1', '-pthread', '-o', program, `${program}.c`, ...flags],
    {
      encoding: 'utf8',
    },
  );
  if (status !== 0) throw new Error(stderr);
  return program;
}

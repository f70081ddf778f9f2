import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runCli } from '../../cli/program';

export const root = join(__dirname, '../..');

/**
 * Runs the command in this process. A string is split at its spaces; further arguments are passed whole.
 * A command that needs the event loop gives a promise.
 */
export function pmulab(commandLine, ...more) {
  const [out, err] = [[], []];
  const into = (lines) => ({ line: (text) => lines.push(...text.split('\n')), flush: () => undefined });
  const status = runCli([...commandLine.split(' ').filter(Boolean), ...more], { out: into(out), err: into(err) });
  const result = (status) => ({
    status,
    out,
    err,
    get json() {
      return out.map((line) => JSON.parse(line));
    },
  });
  return typeof status === 'number' ? result(status) : status.then(result);
}

/** Gives a function that saves a file in a folder that lasts as long as the test file. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'pmulab-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  const save = (name, content) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  return Object.assign(save, { folder });
}

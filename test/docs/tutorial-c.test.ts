import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../support/cli';
import { builtCommand, execTest, openFolder } from '../support/exec';
import { BLOCK, patched } from './tutorials';

const pagePath = join(root, 'docs/tutorial-c.md');
const page = readFileSync(pagePath, 'utf8');
let cwd = openFolder();

/** Runs a line in the reader's shell, whose folder lasts from one line to the next. */
function typed(line) {
  const script = `pmulab() { "$0" '${builtCommand}' "$@"; }; { ${line}; } 2>&1; status=$?; pwd >&2; exit $status`;
  const { status, stdout, stderr } = spawnSync('bash', ['-c', script, process.execPath], { cwd, encoding: 'utf8' });
  cwd = stderr.trim();
  return { status, output: stdout.replace(/^pmulab: started as root.*\n/m, '') };
}

/** Which case finds a bug depends on what `verify` can draw. */
const withoutCaseNumbers = (text) => text.replace(/^.*(before that one|were cut short).*\n|(?<=case )\d+/gm, '');

execTest()('the C tutorial goes as its page says, from an empty folder to the fix', () => {
  const statuses = [];
  let source;
  const truePage = page.replace(BLOCK, (block, language, text) => {
    if (language !== 'console') {
      source = language === 'c' ? text : patched(source, text);
      writeFileSync(join(cwd, 'driver.c'), source);
      return block;
    }
    const lines = text.match(/(?<=^\$ ).*/gm).map((line) => {
      const { status, output } = typed(line);
      statuses.push(status);
      return `$ ${line}\n${output}`;
    });
    return `\`\`\`console\n${lines.join('')}\`\`\``;
  });
  if (process.env.PMULAB_WRITE_DOCS) writeFileSync(pagePath, truePage);
  else expect(withoutCaseNumbers(page)).toBe(withoutCaseNumbers(truePage));
  // mkdir; then cc and exec; then cc only between the three campaigns.
  expect(statuses).toEqual([0, 0, 0, 1, 0, 1, 0, 0]);
  // The workload mixed retires 1.25 instructions in each cycle of 3 GHz.
  expect(truePage).toMatch(/^225000000000\n.*"true-value":"225000000000"/m);
  expect(truePage).toMatch(
    /gave -[\d,]+, .* 1 × 2\^48 too few[^]*\.\/driver 1 0\n[^]*\[wrap-missed-between-reads\][^]*\.\/driver 7000 0\n/,
  );
  expect(source).toBe(readFileSync(join(root, 'fixtures/drivers/polling.c'), 'utf8'));
  expect(typed('pmulab verify --machine zen5 -e instructions -- ./driver {seconds} {cpus}').status).toBe(1);
});

import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../../support/cli';
import { builtCommand, execTest, openFolder } from '../../../support/exec';

const cwd = openFolder();
const [script] = /^# ci\/counters\.sh\n[^`]*/m.exec(readFileSync(join(root, 'docs/tools.md'), 'utf8'));
const right = readFileSync(join(root, 'fixtures/drivers/polling.c'), 'utf8');

function runJob(text, source) {
  writeFileSync(join(cwd, 'driver.c'), source);
  const npx = `npx() { shift; "${process.execPath}" "${builtCommand}" "$@"; }`;
  return spawnSync('sh', ['-c', `${npx}\n${text}`], { cwd, encoding: 'utf8' });
}

execTest()("the manual's CI script passes, and each of its steps fails if a wrap loses one event", () => {
  // 172,800 s at 3 GHz, with 1.25 instructions in a cycle.
  expect(runJob(script, right)).toMatchObject({ status: 0, stdout: expect.stringContaining('"648000000000000"') });
  const wrong = right.replace('each->last = now;', 'total -= now < each->last; $&');
  expect(runJob(script, wrong)).toMatchObject({ status: 1, stdout: expect.stringContaining('FAILED: exact-count') });
  expect(runJob(script.replace(/^npx pmulab verify.*/m, ''), wrong)).toMatchObject({
    status: 1,
    stdout: '647999999999997 is not the true count\n',
  });
});

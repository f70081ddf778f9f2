import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../../support/cli';
import { builtCommand, execTest, openFolder } from '../../../support/exec';

const cwd = openFolder();
const [script] = /^# ci\/counters\.sh\n[^`]*/m.exec(readFileSync(join(root, 'docs/tools.md'), 'utf8'));
const runJob = (text) =>
  spawnSync('sh', ['-c', `npx() { shift; "${process.execPath}" "${builtCommand}" "$@"; }\n${text}`], {
    cwd,
    encoding: 'utf8',
  });

execTest('pcm-memory')("the manual's CI script passes, and fails when the figure is 2% out", () => {
  const passing = runJob(script);
  expect([passing.status, passing.stdout.match(/^read +20000\.00 MB\/s$/gm)?.length]).toEqual([0, 2]);
  expect(runJob(script.replace('20GB/s', '20.4GB/s'))).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/20400/),
  });
});

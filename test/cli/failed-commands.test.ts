import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { pmulab, root, scratchFolder } from '../support/cli';
import { exec, execTest, openFolder } from '../support/exec';

const save = scratchFolder();
const main = join(root, 'dist/cli/main.js');
const open = openFolder();
const KEPT = 'what was here before\n';
const badScript = save('bad.sh', 'wrmsr 0xc0010200 0x430076\nrdmsr 0x10\nwrmrs 0x10 0\n');
const contentsOf = (folder) =>
  Object.fromEntries(fs.readdirSync(folder).map((name) => [name, fs.readFileSync(join(folder, name), 'utf8')]));

function folderWithFile() {
  const folder = fs.mkdtempSync(join(save.folder, 'case-'));
  fs.writeFileSync(join(folder, 'old'), KEPT);
  return folder;
}

test.each([
  ['stat --machine zen5 -e cylces', '-o --trace', 2],
  ['stat --machine zen5 -C 999', '-o --trace', 2],
  ['stat --machine zen5 --workload mixed', '-o --trace', 127, '--', 'no-such-program'],
  ['sample --machine zen5 -e cylces', '-o --trace', 2],
  ['sample --machine zen5 -e r1,r2,r4,r5,r6,r7,r8', '-o --trace', 1],
  [`run --machine zen5 ${badScript}`, '-o --trace', 2],
  [`check --machine zen5 ${badScript}`, '-o --trace', 2],
  ['encode --machine zen5 cylces', '-o', 2],
  ['encode --machine zen5 -j cylces', '-o', 2],
  ['decode --machine zen5 nothing 0', '-o', 2],
  [`allowlist --machine zen5 ${badScript}`, '-o', 2],
  [`allowlist --machine zen5 ${save('empty', '')}`, '-o', 2],
  [`report ${badScript}`, '-o', 2],
  ['verify --machine nothing', '-o', 2],
])('a command that fails changes no file, and leaves none (%#)', async (...[command, flags, status, ...rest]) => {
  const folder = folderWithFile();
  const words = rest.filter((word) => typeof word === 'string');
  for (const flag of flags.split(' ')) {
    for (const name of ['old', 'new'])
      expect((await pmulab(command, flag, join(folder, name), ...words)).status).toBe(status);
  }
  expect(contentsOf(folder)).toEqual({ old: KEPT });
});

execTest()('exec of a program that does not exist changes no file', () => {
  const folder = open;
  for (const name of ['findings', 'trace']) fs.writeFileSync(join(folder, name), KEPT);
  const { status } = exec('--machine zen5 --workload mixed --check -o findings --trace trace', ['no-such-program'], {
    cwd: folder,
  });
  expect([status, contentsOf(folder)]).toEqual([127, { findings: KEPT, trace: KEPT }]);
});

test('the trace of a run in which an access was refused is kept', () => {
  const trace = join(folderWithFile(), 'old');
  expect(pmulab('run --machine zen5', save('refused.sh', 'rdmsr 0x38f\n'), '--trace', trace).status).toBe(1);
  expect(fs.readFileSync(trace, 'utf8')).toContain('"outcome":"EIO"');
});

test.each(['SIGINT', 'SIGKILL'])('%s leaves no draft of the results, and the old file as it was', async (signal) => {
  const folder = folderWithFile();
  const child = spawn(process.execPath, [main, 'run', '--machine', 'zen5', '-', '-o', join(folder, 'old')]);
  // After a refused access, `run` flushes its results and then writes the message.
  child.stdin.write('rdmsr 0x10\nrdmsr 0x38f\n');
  await once(child.stderr, 'data');
  child.kill(signal);
  await once(child, 'exit');
  expect(contentsOf(folder)).toEqual({ old: KEPT });
});

describe("a file that the user's command names is not overwritten", () => {
  const script = save('w.sh', KEPT);
  const spaced = save('a b.sh', KEPT);
  test.each([
    [script, 'sh', script],
    [script, script],
    [script, 'sh', '-c', `cat <${script}; true`],
    [script, 'tool', `--input=${script}`],
    [spaced, 'sh', '-c', `sh '${spaced}'`],
  ])('%#', async (path, ...words) => {
    for (const command of ['exec --check -o', 'exec --trace', 'stat -o', 'stat --trace']) {
      const { status, err } = await pmulab(command, path, '--machine', 'zen5', '--', ...words);
      expect([status, err]).toEqual([2, [expect.stringContaining('would overwrite')]]);
    }
    expect(fs.readFileSync(path, 'utf8')).toBe(KEPT);
  });
});

test('nor is standard input, or a file in a folder of events', () => {
  const input = save('events.txt', 'cycles\n');
  const { stderr } = spawnSync('sh', [
    '-c',
    '"$0" "$1" encode --machine zen5 - -o "$2" < "$2"',
    process.execPath,
    main,
    input,
  ]);
  expect(String(stderr)).toContain('-o would overwrite standard input');
  const list = save('core.json', '[]');
  expect(pmulab('list events --machine zen5 --events-file', save.folder, '-o', list).status).toBe(2);
  expect([input, list].map((path) => fs.readFileSync(path, 'utf8'))).toEqual(['cycles\n', '[]']);
});

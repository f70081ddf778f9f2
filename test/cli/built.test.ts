import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pmulab, root } from '../support/cli';

const { bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const shell = (script, input?) =>
  spawnSync('bash', ['-c', `pmulab() { "${process.execPath}" ${bin.pmulab} "$@"; }; ${script}`], {
    cwd: root,
    input,
    encoding: 'utf8',
  });

test.each(['stat', 'sample', 'list', 'encode', 'decode', 'run'])('the examples of %s --help run', (command) => {
  const examples = pmulab(`${command} --help`).out.filter((line) => line.startsWith('  pmulab '));
  expect(examples.length).toBeGreaterThan(0);
  for (const example of examples)
    expect(shell(example)).toMatchObject({ status: 0, stderr: '', stdout: expect.stringMatching(/\S/) });
});

test('the pmulab commands in the README and the docs run', () => {
  const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((page) => `docs/${page}`)];
  const commands = pages.flatMap((page) =>
    [...readFileSync(join(root, page), 'utf8').matchAll(/^```sh\n[^]*?^```/gm)].flatMap(
      ([block]) => block.match(/^pmulab .*/gm) ?? [],
    ),
  );
  expect(commands.length).toBeGreaterThan(5);
  for (const command of commands)
    expect({ command, ...shell(command) }).toMatchObject({
      command,
      status: 0,
      stderr: expect.stringMatching(/^(pmulab: checked .*\n)?$/),
    });
});

test('encode reads standard input as it is saved on Windows', () => {
  const { stdout } = shell(
    'pmulab encode --machine zen5 -j -',
    Buffer.from('\ufeffcycles\r\n\r\n  INSTRUCTIONS \r\n', 'utf16le'),
  );
  expect(
    stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).config),
  ).toEqual(['0x76', '0xc0']);
});

test('a closed pipe ends an endless run quietly', () => {
  expect(shell('pmulab sample --machine zen5 -c 1000 --duration 48h | head -1')).toMatchObject({
    stderr: '',
    stdout: expect.stringContaining('time'),
  });
});

test('the same seed gives the same bytes, and another seed other garbage', () => {
  const run = (seed) =>
    shell(`pmulab run --machine zen5 --seed ${seed} -`, 'wrmsr 0xc0010200 0xf004000ff\nrdmsr 0xc0010201\n').stdout;
  expect(run(7)).toBe(run(7));
  expect(run(7)).not.toBe(run(8));
});

test.each([
  ['commonjs', "const { encodeEvent } = require('pmulab');"],
  ['module', "import { encodeEvent } from 'pmulab';"],
])('the library loads as %s', (type, load) => {
  const { stdout } = spawnSync(
    process.execPath,
    [`--input-type=${type}`, '-e', `${load} console.log(String(encodeEvent('zen5', 'cycles').config))`],
    { cwd: root, encoding: 'utf8' },
  );
  expect(stdout).toBe('118\n');
});

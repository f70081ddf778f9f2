import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pmulab, root } from '../support/cli';
import { builtCommand, execTest, openFolder } from '../support/exec';

const { bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const shell = (script, input?) =>
  spawnSync('bash', ['-c', `pmulab() { "${process.execPath}" ${bin.pmulab} "$@"; }; ${script}`], {
    cwd: root,
    input,
    encoding: 'utf8',
  });

const examplesOf = (command) => pmulab(`${command} --help`).out.filter((line) => line.startsWith('  pmulab '));
const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((page) => `docs/${page}`)];
/** Those that need a kernel or a driver of the reader's are left to test/guest/boot and to the tutorials' tests. */
const documented = pages.flatMap((page) =>
  [...readFileSync(join(root, page), 'utf8').matchAll(/^```sh\n[^]*?^```/gm)].flatMap(
    ([block]) => block.replaceAll('\\\n', '').match(/^pmulab (?!boot|verify .* -- ).*/gm) ?? [],
  ),
);
const runsProgram = (line) => line.includes(' -- ');
const folder = openFolder();

execTest(
  'valgrind',
  'perf',
  'likwid-perfctr',
)('the examples that count a program run', () => {
  writeFileSync(join(folder, 'big'), readFileSync(join(root, 'README.md')), { mode: 0o644 });
  for (const name of ['app', 'dgemm']) writeFileSync(join(folder, name), '#!/bin/sh\n', { mode: 0o755 });
  const lines = new Set([...documented, ...['stat', 'sample'].flatMap(examplesOf)].map((line) => line.trim()));
  const examples = [...lines].filter(runsProgram);
  expect(examples.length).toBeGreaterThan(3);
  for (const example of examples) {
    const script = `pmulab() { "${process.execPath}" "${builtCommand}" "$@"; }; rm -f big.gz; ${example}`;
    const { status, stdout, stderr } = spawnSync('bash', ['-c', script], { cwd: folder, encoding: 'utf8' });
    expect({ example, status, output: stdout + stderr }).toMatchObject({
      status: 0,
      output: expect.stringMatching(/instructions|branch-misses|INSTR_RETIRED/),
    });
  }
});

test.each(['stat', 'sample', 'list', 'encode', 'decode', 'run'])('the examples of %s --help run', (command) => {
  const examples = examplesOf(command).filter((line) => !runsProgram(line));
  expect(examples.length).toBeGreaterThan(0);
  for (const example of examples)
    expect(shell(example)).toMatchObject({ status: 0, stderr: '', stdout: expect.stringMatching(/\S/) });
});

test('the pmulab commands in the README and the docs run', () => {
  const commands = documented.filter((line) => !runsProgram(line));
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

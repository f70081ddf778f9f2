import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { shellWord } from '../../base/shell-word';
import { optionComment, scriptOptions } from '../../testbed/trace/script-options';
import { pmulab, root, scratchFolder } from '../support/cli';

const save = scratchFolder();
const PIECES = [...'ab \'"\\$`#;=\n\r\t\x1b\x85\u2028\u00a0\ufeffé', '\\x41', "$'"];
const awkward = fc.string({ unit: fc.constantFrom(...PIECES), minLength: 1 });
const driver = join(root, 'fixtures/drivers/subtracting.js');
const commandsIn = (lines) => lines.filter((line) => !/^(#|(rdmsr|wrmsr|sleep) )/.test(line));

test('bash reads a quoted word back as it was, and the word is on one line', () => {
  const texts = fc.sample(awkward, 300);
  const words = texts.map(shellWord).join(' ');
  expect(words).not.toMatch(/[\p{Cc}\u2028]/u);
  const { stdout } = spawnSync('bash', ['-c', `printf '%s\\0' ${words}`]);
  expect(stdout.toString().split('\0').slice(0, -1)).toEqual(texts);
});

test("a script's option is read back as it was written", () => {
  fc.assert(
    fc.property(awkward, (workload) => {
      const text = optionComment('--workload', workload);
      expect(text).not.toMatch(/[\p{Cc}\u2028\u00a0\ufeff]/u);
      expect(scriptOptions('', [{ number: 1, text }])).toEqual({ workload });
    }),
  );
});

test.each([
  ['inline YAML', '{ipc: 3,\n description: "x\n echo escaped"}'],
  ["a file's name", save('w\necho escaped\n.yaml', 'ipc: 3\n')],
])("a line end in %s stays inside the comments of verify's script", async (_, workload) => {
  const { status, out } = await pmulab('verify --driver', driver, '--workload', workload);
  expect([status, commandsIn(out)]).toEqual([1, []]);
  const script = save('failure.sh', out.join('\n'));
  expect(pmulab('run', script)).toMatchObject({ status: 0, out: pmulab('run', script, '--workload', workload).out });
  const replay = /Replay the case: +pmulab (.*)/.exec(out.join('\n'))[1];
  const words = spawnSync('bash', ['-c', `printf '%s\\0' ${replay}`])
    .stdout.toString()
    .split('\0');
  expect(words[words.indexOf('--workload') + 1]).toBe(workload);
});

test("a file's name cannot break a line of a table, a finding or a message", () => {
  const name = 'a\n\x1b[2Jb';
  const lines = [
    ...pmulab('stat --machine zen5 -C 0 --workload', save(`${name}.yaml`, 'ipc: 1')).out,
    ...pmulab('check --machine zen5', save(`${name}.sh`, 'wrmsr 0xc0010200 0x430076\n')).out,
    ...pmulab('run --machine zen5', join(save.folder, `${name}.absent`)).err,
    ...pmulab('stat --machine zen5 --workload', save(`${name}.yml`, 'icp: 1')).err,
    ...pmulab('stat --machine zen5 --events-file', save(`${name}.json`, '{')).err,
    ...pmulab('stat --machine zen5 --fault', `allowlist=${save(`${name}.list`, 'x y')}`).err,
  ];
  expect(lines.filter((line) => line.includes('[2Jb')).length).toBeGreaterThanOrEqual(6);
  expect(lines.filter((line) => line.includes('\x1b'))).toEqual([]);
});

test("a trace's text cannot end an element of the page", () => {
  const text = '</script></title><img src=x><!--';
  const header = {
    format: 'pmulab-trace',
    version: 1,
    machine: { extends: 'zen5', description: text },
    workload: text,
  };
  const access = { ns: '0', op: 'read', space: 'msr', cpu: 0, address: '0x10', value: '0x0', agent: text };
  const path = save('<img src=x>.jsonl', [header, access].map((line) => `${JSON.stringify(line)}\n`).join(''));
  expect(pmulab('report', path, '-o', `${path}.html`).status).toBe(0);
  expect(readFileSync(`${path}.html`, 'utf8')).not.toContain('<img src=x');
});

test.each([
  ["'", '=1+1', `3000000000''"'=1+1"'1000000000'100.00''`],
  ['.', 'a', '3000000000..a.1000000000."100.00"..'],
  ['::', 'a:', '3000000000::::"a:"::1000000000::100.00::::'],
  [',', '=a"b', `3000000000,,"'=a""b",1000000000,100.00,,`],
])('with the separator %s, every field of the CSV stays one field', (separator, name, line) => {
  expect(pmulab('stat --machine zen5 -C 0 -x', separator, '-e', `cycles/name=${name}/`).out).toEqual([line]);
});

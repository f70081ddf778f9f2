import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { writingTo } from '../../cli/files';
import { protectInputs } from '../../cli/overwriting';
import { pmulab, scratchFolder } from '../support/cli';

const save = scratchFolder();
const texts = {
  machine: 'extends: zen5\ncores: 1\n',
  workload: 'ipc: 1\n',
  events: '[]\n',
  list: '0x10 0\n',
  script: 'rdmsr 0x10\n',
};
const files = Object.fromEntries(Object.entries(texts).map(([name, text]) => [name, save(name, text)]));
const naming = save('naming.sh', `# pmulab --machine ${files.machine}\nrdmsr 0x10\n`);

test.each([
  ['machine', `stat --machine ${files.machine} -o`],
  ['machine', `encode --machine ${files.machine} cycles -o`],
  ['machine', `run ${naming} -o`],
  ['machine', `allowlist ${naming} -o`],
  ['workload', `sample --machine zen5 --workload ${files.workload} -o`],
  ['events', `list --machine zen5 --events-file ${files.events} -o`],
  ['list', `stat --machine zen5 --fault allowlist=${files.list} --trace`],
  ['list', `allowlist --machine zen5 -e cycles --fault allowlist=${files.list} -o`],
  ['script', `run --machine zen5 ${files.script} --trace`],
])('the %s file is kept from being overwritten (%#)', (name, command) => {
  expect(pmulab(command, files[name])).toMatchObject({ status: 2, err: [expect.stringContaining('would overwrite')] });
  expect(readFileSync(files[name], 'utf8')).toBe(texts[name]);
});

test('a name that is also a preset is free for the results', () => {
  expect(() => protectInputs({ machine: 'zen5', trace: 'zen5', workload: 'mixed', output: 'mixed' })).not.toThrow();
});

test.each(['-o', '--ignore'])('exec refuses %s without --check, where it would do nothing', async (flag) => {
  const path = join(save.folder, 'findings');
  const { status, err } = await pmulab(`exec --machine zen5 ${flag} ${path} -- true`);
  expect([status, err, existsSync(path)]).toEqual([
    2,
    [`pmulab: ${flag} is for the findings of --check, which is not given`],
    false,
  ]);
});

test('the results have no name until they are complete, so no signal leaves a draft behind', () => {
  const folder = mkdtempSync(join(save.folder, 'draft-'));
  writingTo(join(folder, 'results'), (output) => {
    output.line('one');
    output.flush();
    expect(readdirSync(folder)).toEqual([]);
  });
  expect(readFileSync(join(folder, 'results'), 'utf8')).toBe('one\n');
  expect(() => writingTo(join(folder, 'absent/results'), jest.fn())).toThrow('no such file');
});

(existsSync('/dev/shm') ? test : test.skip)('a file in /dev/shm is replaced like any other', () => {
  const folder = mkdtempSync('/dev/shm/pmulab-');
  const [trace, results] = [join(folder, 'trace'), join(folder, 'results')];
  const run = () => {
    pmulab(`run --machine zen5 ${files.script} --trace ${trace} -o ${results}`);
    return [trace, results].map((path) => readFileSync(path, 'utf8'));
  };
  try {
    expect(run()[1]).toBe('0\n');
    expect(run().map((text) => text.trimEnd().split('\n').length)).toEqual([3, 1]);
  } finally {
    rmSync(folder, { recursive: true });
  }
});

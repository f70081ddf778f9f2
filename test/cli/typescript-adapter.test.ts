import { spawnSync } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { root, scratchFolder } from '../support/cli';

const save = scratchFolder();
mkdirSync(join(save.folder, 'node_modules'));
symlinkSync(root, join(save.folder, 'node_modules/pmulab'));

function verify(file) {
  const args = [join(root, 'dist/cli/main.js'), 'verify', '--driver', file, '--runs', '3'];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd: save.folder, encoding: 'utf8' });
  return { status, text: stdout + stderr };
}

save(
  'counting.ts',
  `import { type Bus, openDriver } from 'pmulab';

enum Vendor { Amd = 'zen5' }
export const supports = { machines: [Vendor.Amd], events: ['instructions'], faults: [] };

class Counting {
  constructor(private readonly measurement: { stop(): { counts: readonly { value?: bigint }[] } }) {}
  stop() { return this.measurement.stop().counts.map(({ value }) => value!); }
}
export const start = (bus: Bus, { cpus, events }: { cpus: number[]; events: string[] }) =>
  new Counting(openDriver(bus).start({ cpus, events }));
`,
);

test.each([
  ['esm.ts', "import { start, supports } from './counting.js';\nexport default { start, supports } satisfies object;"],
  ['named.mts', "await Promise.resolve<void>(undefined);\nexport * from './counting';"],
  ['common.cts', "const { start, supports }: any = require('./counting.ts');\nmodule.exports = { start, supports };"],
  ['assigned.ts', "import counting = require('./counting');\nexport = { ...counting };"],
])('%s is verified as it is', (name, source) => {
  save(name, source);
  expect(verify(name)).toEqual({ status: 0, text: expect.stringMatching(/3 cases/) });
});

const TYPES = 'interface Unused {\n  readonly a: number;\n}\n\n';

test.each([
  ['a syntax error', { 'a.ts': `${TYPES}const x: = 1;` }, 2, /^pmulab: a\.ts:5: cannot be loaded: .*Unexpected token/],
  [
    'an error in an imported file',
    { 'b.ts': "import './inner';", 'inner.ts': `${TYPES}\nthrow new RangeError('no');` },
    2,
    /^pmulab: inner\.ts:6: cannot be loaded: RangeError: no\n$/,
  ],
  [
    'a missing import',
    { 'c.ts': `${TYPES}import './absent';` },
    2,
    /^pmulab: c\.ts:5: .*Cannot find module '\.\/absent'/,
  ],
  [
    'a crash in a case',
    { 'd.ts': `${TYPES}export { supports } from './counting';\nexport const start = (bus: any) => bus.none.x;` },
    1,
    /TypeError: .*d\.ts:6:/,
  ],
])('%s names the line', (_, files, status, message) => {
  for (const [name, source] of Object.entries(files)) save(name, source);
  expect(verify(Object.keys(files)[0])).toEqual({ status, text: expect.stringMatching(message) });
});

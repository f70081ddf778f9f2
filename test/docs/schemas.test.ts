import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { parse } from 'yaml';
import { createMachine } from '../../index';
import { builtInNames } from '../../base/input/fixtures';
import { root } from '../support/cli';
import { machineSchema, workloadSchema } from '../../scripts/docs/schemas';

const read = (path) => readFileSync(join(root, path), 'utf8');
const schemas = { machine: machineSchema(), workload: workloadSchema() };
const ajv = new Ajv({ allowUnionTypes: true });
const isValid = (kind, settings) => ajv.validate(JSON.parse(JSON.stringify(schemas[kind])), settings);
const load = (kind, settings) =>
  kind === 'machine' ? createMachine(settings) : createMachine('zen5', { workload: settings });
const examplesIn = (page) => [...read(page).matchAll(/```yaml\n([^]*?)```/g)].map(([, text]) => parse(text));

test.each(Object.keys(schemas))('the shipped %s schema is current (`npm run docs` rewrites it)', (kind) => {
  const [path, current] = [`fixtures/schemas/${kind}.json`, `${JSON.stringify(schemas[kind], undefined, 2)}\n`];
  if (process.env.PMULAB_WRITE_DOCS) writeFileSync(join(root, path), current);
  expect(read(path)).toBe(current);
});

test('the built-in files and those of the docs are valid', () => {
  const fixture = (kind, name) => parse(read(`fixtures/${kind}s/${name}.yaml`));
  const files = [
    ...builtInNames('machine').map((name) => ['machine', { extends: name, ...fixture('machine', name) }]),
    ...builtInNames('workload').map((name) => ['workload', fixture('workload', name)]),
    ...examplesIn('docs/machines.md').map((settings) => ['machine', settings]),
    ...examplesIn('docs/workloads.md').map((settings) => ['workload', settings]),
  ];
  expect(files.filter(([kind, settings]) => !isValid(kind, settings))).toEqual([]);
});

test.each(builtInNames('machine'))('the machine schema has the keys that %s takes', (name) => {
  const refused = schemas.machine.allOf
    .filter((rule) => !rule.if.properties.extends.enum.includes(name))
    .flatMap((rule) => Object.keys(rule.else.properties));
  let listed;
  try {
    createMachine({ extends: name, qqqqqqqq: 1 });
  } catch (error) {
    listed = /choose from (.*)/.exec(error.message)[1].split(', ');
  }
  expect(
    Object.keys(schemas.machine.properties)
      .filter((each) => !refused.includes(each))
      .sort(),
  ).toEqual(listed.sort());
});

test.each([
  ['machine', { cores: 2 }, false],
  ['machine', { extends: 'zen5', cbos: 2 }, false],
  ['machine', { extends: 'zen5', sockets: 65 }, false],
  ['machine', { extends: 'zen5', clocks: { core: 3 } }, false],
  ['machine', { $schema: 'machine.json', extends: 'zen5', umcs: [0, 2], offline: '1,4-7', smt: 'off' }, true],
  ['workload', { icp: 2 }, false],
  ['workload', { loads: 25 }, false],
  ['workload', { memory: { read: '10Gb/s' } }, false],
  ['workload', { phases: [{ ipc: 1 }] }, false],
  ['workload', { events: { ex_ret_brn: [] } }, false],
  ['workload', { $schema: 'workload.json', ipc: '3/2', loads: '25%', phases: [{ duration: '100 cycles' }] }, true],
])('schema and reader agree on the %s %j', (kind, settings, expected) => {
  expect(isValid(kind, settings)).toBe(expected);
  (expected ? expect(() => load(kind, settings)).not : expect(() => load(kind, settings))).toThrow();
});

import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { root, scratchFolder } from './support/cli';

const save = scratchFolder();

test('the import rules refuse what the architecture forbids', () => {
  const imports = {
    'driver/a.ts': '../sim/index',
    'sim/index.ts': './inner',
    'sim/inner.ts': '../base/a',
    'cli/a.ts': '../sim/inner',
    'base/a.ts': './b',
    'base/b.ts': './a',
    'guest/kernel/a.ts': '../exec/a',
    'guest/exec/a.ts': '../../driver/linux/index',
    'driver/linux/index.ts': './gone',
    'testbed/trace/a.ts': '../check/a',
    'testbed/check/a.ts': '../../base/a',
    'test/conformance/a.ts': '../../base/a',
  };
  for (const [file, target] of Object.entries(imports)) {
    mkdirSync(join(save.folder, dirname(file)), { recursive: true });
    save(file, `export type { T } from '${target}';\n`);
  }
  const command = [join(root, 'node_modules/.bin/depcruise'), '--config', join(root, '.dependency-cruiser.js'), '.'];
  const { stdout } = spawnSync(process.execPath, command, { cwd: save.folder, encoding: 'utf8' });
  expect([...stdout.matchAll(/error.* ([\w-]+):/g)].map(([, rule]) => rule).sort()).toEqual([
    'conformance-uses-only-the-public-interface',
    'driver-imports',
    'guest-never-reaches-the-real-host',
    'kernel-knows-no-ptrace',
    'no-circle',
    'no-missing-module',
    'sim-only-by-its-index',
    'testbed-trace-imports',
  ]);
});

test('no exported type name has two meanings', () => {
  const folders = JSON.parse(readFileSync(join(root, 'tsconfig.json'), 'utf8')).include.filter((name) =>
    /^\w+$/.test(name),
  );
  const names = folders
    .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((file) => join(root, folder, file)))
    .filter((file) => file.endsWith('.ts'))
    .flatMap((file) => [
      ...readFileSync(file, 'utf8').matchAll(/^export (?:abstract )?(?:interface|type|class|enum) (\w+)/gm),
    ])
    .map(([, name]) => name);
  expect(names).toContain('RegisterDef');
  expect(names.filter((name, index) => names.indexOf(name) !== index)).toEqual([]);
});

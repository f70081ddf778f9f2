import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import ts from 'typescript';
import * as library from '../../../index';
import * as testbed from '../../../testbed';
import { properties } from '../../../testbed/verify/run-case';
import { root, scratchFolder } from '../../support/cli';

const page = readFileSync(join(root, 'docs/testbed.md'), 'utf8');
const [adapter, example, augmentation] = [...page.matchAll(/^```ts\n([^]*?)^```$/gm)].map(([, code]) => code);

const save = scratchFolder();

function run(code) {
  const modules = { pmulab: library, 'pmulab/testbed': testbed, 'fast-check': fc };
  const { outputText } = ts.transpileModule(code, {
    compilerOptions: { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 },
  });
  const exports = {};
  new Function('require', 'exports', outputText)((name) => modules[name], exports);
  return exports;
}

describe("the page's example", () => void run(example));

test("the page's adapter passes", () => {
  expect(testbed.verifyDriver(run(adapter)['adapter'], { runs: 4 })).toMatchObject({ counted: 4 });
});

test('the page has every export, arbitrary, matcher and property', () => {
  const names = [testbed, testbed.arbitraries, testbed.matchers].flatMap((each) => Object.keys(each));
  const rows = page
    .split('\n')
    .filter((line) => line.startsWith('| `'))
    .map((line) => line.split(' | ')[0])
    .join();
  const missing = [...names, ...properties.map(({ name }) => name)].filter(
    (name) => !new RegExp(`[\`.]${name}[\`(]`).test(rows),
  );
  expect(missing).toEqual([]);
});

test("the examples type-check in a user's project, with either kind of jest's types", () => {
  mkdirSync(join(save.folder, 'node_modules'));
  symlinkSync(root, join(save.folder, 'node_modules/pmulab'));
  for (const name of ['@types', '@jest', 'expect', 'fast-check'])
    symlinkSync(join(root, 'node_modules', name), join(save.folder, 'node_modules', name));
  const misuse = '// @ts-expect-error It needs a machine.\nexpect(1n).toBeTrueCount();\n';
  const files = [
    save('adapter.ts', adapter),
    save('globals.ts', example + misuse),
    save('imported.ts', `import { expect, test } from '@jest/globals';\n${example}${augmentation}${misuse}`),
  ];
  const flags = '--noEmit --strict --skipLibCheck --module node16 --target es2022 --types jest'.split(' ');
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  expect(spawnSync(process.execPath, [tsc, ...flags, ...files], { cwd: save.folder, encoding: 'utf8' })).toMatchObject({
    stdout: '',
    status: 0,
  });
});

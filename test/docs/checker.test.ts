import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { rules } from '../../testbed/check/rules';
import { countedBugs } from '../field-bugs/by-count';
import { namedBugs } from '../field-bugs/named';
import { pmulab, root, scratchFolder } from '../support/cli';
import { crossCheck, readShared } from '../support/shared';

const page = (name) => readFileSync(join(root, 'docs', name), 'utf8');
const save = scratchFolder();
const bugs = new Set([...namedBugs, ...countedBugs].map(({ bug }) => bug));

test('docs/field-bugs.md says what catches each bug in the tests', () => {
  const rows = [...page('field-bugs.md').matchAll(/^\| \*\*(.+?)\*\*.*\| ([^|]+?) +\|$/gm)];
  const listed = rows.map(([, bug, caught]) => [bug, caught.replace(/`| \(.*\)/g, '').split(', ')]);
  const tested = (bug) => [
    ...namedBugs.filter((each) => each.bug === bug).map(({ rule }) => rule),
    ...(countedBugs.some((each) => each.bug === bug) ? ['the true count'] : []),
  ];
  expect(Object.fromEntries(listed)).toEqual(Object.fromEntries([...bugs].map((bug) => [bug, tested(bug)])));
});

test("docs/checker.md shows its first script's real output", () => {
  const [script, output] = [...page('checker.md').matchAll(/```(?:sh|text)\n([^]*?)```/g)].map(([, block]) =>
    block.trimEnd(),
  );
  const path = save('flops.sh', script);
  const [command, ...shown] = output.split('\n');
  expect(command).toBe('$ pmulab check --machine zen5 flops.sh');
  const { out, err } = pmulab('check --machine zen5', path);
  expect([...out, ...err].map((line) => line.replace(path, 'flops.sh'))).toEqual(shown);
});

crossCheck('every bug and every check in the list of field bugs is covered', () => {
  const list = readShared('reference/field-bugs.md');
  const cases = [...list.matchAll(/^\*\*([a-z0-9-]+)\*\* \|/gm)].map(([, name]) => name);
  const checks = [...list.matchAll(/(?:\*\*Check:\*\*|; check) (.*)/g)].flatMap(([, line]) =>
    [...line.matchAll(/`([a-z0-9-]+)[`:]/g)].map(([, name]) => name),
  );
  expect([cases.length, checks.length]).toEqual([35, 52]);
  expect(cases.filter((name) => !bugs.has(name))).toEqual([]);
  expect(checks.filter((name) => !rules.some((rule) => rule.name.split(':')[0] === name))).toEqual([]);
});

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../support/cli';
import { machineTable, registerReference } from '../../scripts/docs/generate';
import { ruleReference } from '../../scripts/docs/rule-reference';

const GENERATED = /(?<=<!-- prettier-ignore-start -->\n)[^]*(?=<!-- prettier-ignore-end -->)/;

test.each([
  ['machines.md', machineTable],
  ['registers.md', registerReference],
  ['rules.md', ruleReference],
])('docs/%s agrees with the declarations (`npm run docs` rewrites it)', (page, generate) => {
  const path = join(root, 'docs', page);
  const current = `\n${generate()}\n\n`;
  if (process.env.PMULAB_WRITE_DOCS)
    writeFileSync(
      path,
      readFileSync(path, 'utf8').replace(GENERATED, () => current),
    );
  expect(GENERATED.exec(readFileSync(path, 'utf8'))?.[0]).toBe(current);
});

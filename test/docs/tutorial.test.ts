import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as testbed from '../../testbed';
import { pmulab, root, scratchFolder } from '../support/cli';
import { BLOCK, patched } from './tutorials';

const pagePath = join(root, 'docs/tutorial.md');
const page = readFileSync(pagePath, 'utf8');
const fixture = (name) => readFileSync(join(root, 'fixtures/drivers', name), 'utf8');
const save = scratchFolder();

/** Follows the page as a reader would, and gives what each block should then say. */
async function follow() {
  const [blocks, drivers, statuses] = [[], [], []];
  const script = join(save.folder, 'failure.sh');
  // Each version has a file of its own, since a module is loaded only once.
  const driver = () => save(`driver${drivers.length}.js`, drivers.at(-1));
  const asTyped = (text) => text.replaceAll(script, 'failure.sh').replaceAll(driver(), 'driver.js');
  const transcriptOf = async (command) => {
    const words = command.split(' ').slice(2);
    const { status, out, err } = await pmulab(
      '',
      ...words.map((word) => ({ 'driver.js': driver(), 'failure.sh': script })[word] ?? word),
    );
    statuses.push(status);
    return asTyped([command, ...out, ...err, ''].join('\n'));
  };
  for (const [, language, text] of page.matchAll(BLOCK)) {
    let expected = text;
    if (language === 'js' && drivers.length === 0) drivers.push(text);
    else if (language === 'diff') drivers.push(patched(drivers.at(-1), text));
    else if (language === 'sh') expected = asTyped(readFileSync(script, 'utf8'));
    else if (language === 'console') {
      expected = '';
      for (const command of text.match(/^\$ .*/gm)) expected += await transcriptOf(command);
    }
    blocks.push(`\`\`\`${language}\n${expected}\`\`\``);
  }
  return { drivers, statuses, truePage: page.replace(BLOCK, () => blocks.shift()) };
}

const load = (source) => {
  const module = { exports: undefined };
  new Function('module', source)(module);
  return module.exports;
};

test('the tutorial goes as its page says, from a 30-line driver to the fix', async () => {
  const { drivers, statuses, truePage } = await follow();
  if (process.env.PMULAB_WRITE_DOCS) writeFileSync(pagePath, truePage);
  else expect(page).toBe(truePage);
  // verify, run, verify; then verify, check, verify.
  expect(statuses).toEqual([1, 0, 0, 1, 1, 0]);
  expect(truePage).toMatch(/gave -[\d,]+, .* 1 × 2\^48 too few[^]*\[wrap-missed-between-reads\]/);
  expect(drivers[0].trimEnd().split('\n')).toHaveLength(30);
  expect([drivers[0], drivers[1], drivers.at(-1)]).toEqual(['subtracting.js', 'masking.js', 'polling.js'].map(fixture));
});

test("the tutorial's jest test passes on the last driver, and fails on the first", () => {
  const [, , code] = [...page.matchAll(BLOCK)].at(-1);
  const runOn = (name) => () =>
    new Function('require', 'test', 'expect', code)(
      (path) => (path === 'pmulab/testbed' ? testbed : load(fixture(name))),
      (_, body) => body(),
      expect,
    );
  expect(runOn('polling.js')).not.toThrow();
  expect(runOn('subtracting.js')).toThrow('exact-count');
});

test.each(['nmi-watchdog', 'left-frozen', 'fail-access'])('%s finds another bug, as the page promises', (fault) => {
  const driver = load(fixture('polling.js'));
  expect(page).toContain(`\`'${fault}'\``);
  const supports = { ...driver.supports, faults: [fault], maxDuration: '1s' };
  expect(testbed.verifyDriver({ ...driver, supports }).failure.scenario.faults).toEqual([
    expect.stringContaining(fault),
  ]);
});

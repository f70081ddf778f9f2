// What each panel of the page shows, in Chromium. Under dgemm, a Skylake core has 4,000 cycles in a microsecond.
import { join } from 'node:path';
import { pmulab, scratchFolder } from '../../support/cli';
import { browserTest, openReport } from './browser';

const save = scratchFolder();
const trace = join(save.folder, 'run.jsonl');

function open(width = 1400, height = 900, ...options) {
  const path = join(save.folder, 'report.html');
  expect(pmulab('report', trace, '-o', path, ...options).status).toBe(0);
  return openReport(path, { viewport: { width, height } });
}

function record(machine, ...lines) {
  pmulab(`run --machine ${machine} --workload dgemm ${save('a.sh', lines.join('\n'))} --trace ${trace}`);
}

const LEGEND = '#legend button';
const LINES = '#accesses .access > :first-child';
const SELECTED = '.access[aria-selected=true] > :first-child';
const MEANINGS = '#accesses .access > :last-child';

/** The legend's values with the pointer at this part of the chart's width. */
async function valuesAt({ page, texts }, part) {
  await texts(LEGEND);
  const { x, y, width } = await page.locator('.u-over').boundingBox();
  await page.mouse.move(x + width * part, y + 20);
  return texts('#legend .muted');
}

/** The x of each pixel of a canvas that has a colour of the style sheet. */
const pixelsOf = (page, selector, name) =>
  page.locator(selector).evaluate((canvas, name) => {
    const [colour] = getComputedStyle(canvas).getPropertyValue(name).trim().split(' ');
    const wanted = colour.match(/\w\w/g).map((pair) => parseInt(pair, 16));
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    const xs = [];
    for (let at = 0; at < data.length; at += 4)
      if (data[at + 3] > 200 && wanted.every((part, index) => Math.abs(data[at + index] - part) < 12))
        xs.push((at / 4) % canvas.width);
    return xs;
  }, name);

/** Whether an element lies wholly within the visible part of another. */
async function isWithin(page, inner, outer) {
  const [a, b] = [await page.locator(inner).last().boundingBox(), await page.locator(outer).boundingBox()];
  return a.y >= b.y - 1 && a.y + a.height <= b.y + b.height + 1 && a.x + a.width <= b.x + b.width + 1;
}

describe('the filter', () => {
  browserTest('ends with Escape, and a part of a sum says that it is one', async () => {
    const channels = ['3a:0a.2', '3a:0a.6', '3a:0b.2'];
    const each = (...writes) => channels.map((channel) => `setpci -s ${channel} ${writes.join(' ')}`);
    record('skylake-sp', ...each('d8.l=400000'), 'sleep 1ms', ...each('a0.l', 'a4.l'));
    const { page, texts, press } = await open();
    const [whole] = await texts(LEGEND);
    await press('/');
    await page.keyboard.type('uncore_imc_2');
    const [part] = await texts(LEGEND);
    expect(part).toMatch(/^UNC_M_CLOCKTICKS \(1 of 3 counters\) /);
    const millions = (text) => parseFloat(text.match(/[\d.]+ M$/)[0]);
    expect(millions(part)).toBeCloseTo(millions(whole) / 3, 2);
    await press('Escape');
    expect([await page.inputValue('#filter'), await texts(LEGEND), await texts('#shown')]).toEqual([
      '',
      [whole],
      ['9 of 9'],
    ]);
  });

  browserTest("takes the page's own words, and never cuts a count in time", async () => {
    record(
      'skylake',
      ...['wrmsr -p 0 0x186 0x43003c', 'wrmsr -p 1 0x187 0x41003c', 'sleep 1ms', 'rdmsr -p 1 0xc2', 'sleep 1ms'],
      ...['wrmsr -p 0 0x38f 0', 'wrmsr -p 0 0x38f 1', 'rdmsr -p 0 0xc1', 'rdmsr -p 1 0xc2', 'wrmsr -p 2 0x38f 0x100'],
    );
    const { page, texts, press } = await open();
    const linesFor = async (text) => (await page.fill('#filter', text), (await texts(LINES)).join(' '));
    const expected = {
      'counter 1': '3 4 8',
      cpu1: '3 4 8',
      'write cpu 0': '2 5 6',
      read: '4 7 8',
      freeze: '5',
      unfreeze: '6',
      'reserved-bit-set': '9',
      'core eio': '9',
    };
    for (const [text, lines] of Object.entries(expected)) expect([text, await linesFor(text)]).toEqual([text, lines]);
    // The first of CPU 1's two reads, at 4 million cycles.
    expect([await linesFor('0x3d0900'), await texts(LEGEND)]).toEqual(['4', ['CPU_CLK_UNHALTED.THREAD_P:u 8 M']]);
    await linesFor('pmc0 read');
    expect([await texts(LEGEND), await texts('#chart-note')]).toEqual([['CPU_CLK_UNHALTED.THREAD_P 8 M'], ['']]);
    await linesFor('nothing');
    expect(await texts('#chart-note, #accesses-note')).toEqual([
      'the filter matches no count',
      expect.stringMatching(/^No access matches the filter/),
    ]);

    await press('Enter');
    const goTo = async (text) => {
      await press('g');
      await page.keyboard.type(text);
      await press('Enter');
      return (await texts(SELECTED))[0];
    };
    expect([await goTo('7'), await goTo('1ms'), await goTo('line 3'), await goTo('1,500 us')]).toEqual([
      '7',
      '4',
      '3',
      '5',
    ]);
    expect(await goTo('3 ms')).toBe('5');
    expect(await page.locator('#go').evaluate((input) => input.validationMessage)).toBe('The trace ends before that.');
  });
});

describe('the chart', () => {
  browserTest("gives a register's value wherever its line is, on a log scale too", async () => {
    record(
      'skylake',
      'wrmsr 0xc1 0',
      'wrmsr 0x186 0x43003c',
      'sleep 220us',
      'wrmsr 0x186 0',
      'rdmsr 0xc1',
      'wrmsr 0xc1 0',
    );
    const report = await open();
    const { page, texts } = report;
    await page.selectOption('#measure', 'register');
    expect(await texts(LEGEND)).toEqual(['CPU 0 counter 0 880 k']);
    expect(parseFloat((await valuesAt(report, 0.5))[0]) / 440).toBeCloseTo(1, 1);
    await page.check('#log');
    await texts(LEGEND);
    const { width } = await page.locator('.u-over').boundingBox();
    expect(new Set(await pixelsOf(page, '#chart canvas', '--series')).size).toBeGreaterThan(0.9 * width);
  });

  browserTest('shows no count that the trace lacks as 0', async () => {
    const access = (ms, op, cpu, address, value) => ({ ns: ms * 1e6, op, space: 'msr', cpu, address, value });
    const records = [
      { format: 'pmulab-trace', version: 1, machine: { extends: 'skylake' } },
      // CPU 0 reads its count once. CPU 1 reads it twice, but not at the start. CPU 2 reads a counter that is off.
      ...[access(0, 'write', 0, 0x186, 0x4300c4), access(0, 'write', 1, 0x186, 0x4300c5)],
      ...[access(0, 'write', 2, 0x186, 0), access(0, 'read', 2, 0xc1, 70)],
      ...[access(2, 'read', 1, 0xc1, 5000), access(4, 'read', 1, 0xc1, 8000), access(4, 'read', 0, 0xc1, 880_000)],
    ];
    save('run.jsonl', records.map((each) => `${JSON.stringify(each)}\n`).join(''));
    const report = await open();
    const { page, texts } = report;
    expect(await texts(LEGEND)).toEqual(['BRANCH_MISSES_RETIRED ≥ 3 k', 'BRANCH_INSTRUCTION_RETIRED unknown']);
    await page.selectOption('#measure', 'rate');
    expect([await valuesAt(report, 0.25), await valuesAt(report, 0.75)]).toEqual([
      ['unknown', 'unknown'],
      ['1.5 M/s', 'unknown'],
    ]);
    await page.fill('#filter', 'cpu 2');
    expect((await texts('#chart-note'))[0]).toMatch(/see "Register values"/);
    await page.selectOption('#measure', 'register');
    expect([await texts(LEGEND), await texts('#chart-note')]).toEqual([['CPU 2 counter 0 70'], ['']]);
  });

  browserTest('shows a counter that was switched off as standing still', async () => {
    const [on, off] = ['wrmsr 0x38f 1', 'wrmsr 0x38f 0'];
    record('skylake', 'wrmsr 0x186 0x43003c', 'sleep 1ms', off, 'sleep 8ms', on, 'sleep 1ms', 'rdmsr 0xc1');
    const report = await open();
    const { page, texts } = report;
    expect(await texts(LEGEND)).toEqual(['CPU_CLK_UNHALTED.THREAD_P (counted for 2 ms) 8 M']);
    expect([await valuesAt(report, 0.2), await valuesAt(report, 0.8)]).toEqual([['4 M'], ['4 M']]);
    const { x, y, width } = await page.locator('#tracks-canvas').boundingBox();
    await page.mouse.move(x + width / 2, y + 17 * 2 + 9);
    expect(await texts('#tip')).toEqual(['stopped: bit 0 of IA32_PERF_GLOBAL_CTRL is clear 1 ms to 9 ms']);
  });

  browserTest('of a later part of a trace knows what was programmed before it', async () => {
    const step = ['sleep 1ms', 'rdmsr 0xc1'];
    record('skylake', 'wrmsr 0x186 0x43003c', ...step, ...step, ...step, ...step);
    const { texts, press } = await open(1400, 900, '--from-line', '4');
    await press('+', '0');
    expect([await texts(LINES), await texts('#range')]).toEqual([['4', '5', '6'], ['2 ms to 4 ms']]);
    expect(await texts(LEGEND)).toEqual(['CPU_CLK_UNHALTED.THREAD_P 8 M']);
    expect(pmulab(`report ${trace} -o - --from-line 7`)).toMatchObject({
      status: 2,
      err: [expect.stringMatching(/no access/)],
    });
  });

  browserTest('gives each line a colour of its own, and shows all of its legend', async () => {
    const codes = Array.from({ length: 16 }, (_, index) => 0x01430024 + (index << 24) + 0x3f00);
    // Events 0 and 12 are both on CPU 0.
    const cpuOf = (index) => Number(index % 12 !== 0);
    const turn = (code, index) =>
      [`wrmsr 0x186 ${code}`, 'sleep 1us', 'rdmsr 0xc1'].map((line) => line.replace('msr', `msr -p ${cpuOf(index)}`));
    record('skylake', ...codes.flatMap(turn));
    const { page, texts } = await open(800);
    const colours = async () => {
      await texts(LEGEND);
      return page.locator('.swatch').evaluateAll((all) => new Set(all.map(({ style }) => style.background)).size);
    };
    expect([await colours(), await isWithin(page, LEGEND, '#legend')]).toEqual([12, true]);
    expect(await isWithin(page, LEGEND, 'section:has(#legend)')).toBe(true);
    await page.fill('#filter', 'cpu 0');
    expect([await colours(), (await texts(LEGEND)).length]).toEqual([2, 2]);
  });
});

describe('accesses and marks', () => {
  browserTest('a write to a count is labelled with the event that it prepares', async () => {
    const [cycles, branches, stop] = ['wrmsr 0x186 0x43003c', 'wrmsr 0x186 0x4300c4', 'wrmsr 0x186 0'];
    const [zero, wait, read] = ['wrmsr 0xc1 0', 'sleep 1us', 'rdmsr 0xc1'];
    // The second change of event does not stop the counter first, and the last write prepares nothing.
    record('skylake', zero, cycles, wait, stop, read, zero, branches, wait, read, zero, cycles, wait, stop, read, zero);
    const { page, texts } = await open();
    await page.fill('#filter', 'pmc0');
    const [first, second] = ['CPU_CLK_UNHALTED.THREAD_P', 'BRANCH_INSTRUCTION_RETIRED'];
    const events = (await texts(MEANINGS)).map((text) => text.match(/[A-Z_.]*$/)[0]);
    expect(events).toEqual([first, first, second, second, first, first, '']);
  });

  browserTest('each sample shows its unfreeze, at the right edge too', async () => {
    pmulab(
      `sample --machine skylake --workload dgemm -C 0 -e cycles -c 4000000 --freeze --duration 3ms --trace ${trace}`,
    );
    const { page } = await open();
    const symbols = async (kind) => {
      const xs = new Set(await pixelsOf(page, '#tracks-canvas', `--${kind}`));
      return [...xs].filter((x) => ![1, 2, 3, 4, 5].some((step) => xs.has(x - step))).length;
    };
    expect([await symbols('pmi'), await symbols('freeze'), await symbols('unfreeze')]).toEqual([3, 3, 3]);
  });
});

describe('findings', () => {
  // The trace's lines 2 to 6: a note, two errors, a 64-bit value, and another error.
  const mistakes = () =>
    record(
      'skylake',
      ...['wrmsr 0x187 0x4300c0', 'wrmsr 0x186 0x40003c', 'wrmsr 0x188 0x100004300c4'],
      ...['wrmsr 0x390 0xc000000700000003', 'wrmsr 0x38f 0x100', 'sleep 1ms', 'rdmsr 0xc1'],
    );

  browserTest('single out the fields at fault, in view, and f follows their list', async () => {
    mistakes();
    const { page, texts, press, problems } = await open(1400, 720);
    await page.locator('#findings button', { hasText: 'no-privilege-level' }).click();
    expect(await texts('.at-fault tbody tr')).toEqual(['USR 16 0 0', 'OS 17 0 0']);
    await page.locator('#detail').evaluate((detail) => (detail.scrollTop = 1000));
    await page.locator('#findings button', { hasText: 'PERFEVTSEL2 reserves' }).click();
    expect((await texts('.at-fault tbody tr'))[0]).toMatch(/^other bits 40 .*0x10000000000/);
    expect(await isWithin(page, '.at-fault', '#detail')).toBe(true);

    const all = await texts('#findings button');
    expect(all.length).toBeGreaterThan(5);
    await page.locator('#findings button').first().click();
    for (const expected of [...all.slice(1), all[0]]) {
      await press('f');
      expect(await texts('#findings [aria-current=true]')).toEqual([expected]);
      expect(await isWithin(page, '#findings [aria-current=true]', '#findings')).toBe(true);
    }
    expect(problems).toEqual([]);
  });

  browserTest('the keys work after a click anywhere', async () => {
    mistakes();
    const { page, texts, press } = await open();
    for (const selector of ['#tracks-canvas', '#findings li:first-child button', '#detail', '#log', '#axis']) {
      await page.click(selector);
      if (selector === '#axis') await press('Escape');
      // Line 5 has no bar, and no finding that is first in the list, so no click selects it.
      await press('End', 'ArrowUp', 'ArrowUp');
      expect([selector, await texts(SELECTED)]).toEqual([selector, ['5']]);
      await press('Home');
    }
  });

  browserTest('at 800 px they stay under the pointer, and no column or word is lost', async () => {
    mistakes();
    const { page, texts, press } = await open(800, 1400);
    const top = async () => (await texts(LINES), (await page.locator('#findings li').first().boundingBox()).y);
    await page.fill('#filter', 'nothing');
    const before = await top();
    for (const index of [0, 1, 2]) {
      await page.locator('#findings button').nth(index).click();
      expect(await top()).toBe(before);
    }
    expect((await texts(MEANINGS)).at(-1)).toBe('CPU_CLK_UNHALTED.THREAD_P');
    expect((await page.locator(MEANINGS).last().boundingBox()).width).toBeGreaterThan(140);
    expect(await isWithin(page, MEANINGS, '#accesses')).toBe(true);

    for (const width of [800, 1200]) {
      await page.setViewportSize({ width, height: 1400 });
      await press('Home', 'ArrowDown', 'ArrowDown', 'ArrowDown');
      const brokenWords = await page.locator('#detail > table').evaluate((table) => {
        const [walker, range, broken] = [document.createTreeWalker(table, NodeFilter.SHOW_TEXT), new Range(), []];
        while (walker.nextNode()) {
          range.selectNodeContents(walker.currentNode);
          if (range.getClientRects().length > 1 && !/ /.test(range.toString())) broken.push(range.toString());
        }
        return broken;
      });
      expect((await texts('#detail > table'))[0]).toContain('0xc000000700000003');
      expect([brokenWords, await page.locator('#detail').evaluate((it) => it.scrollWidth > it.clientWidth)]).toEqual([
        [],
        false,
      ]);
    }
  });
});

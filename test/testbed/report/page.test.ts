import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pmulab, scratchFolder } from '../../support/cli';
import { samplePath } from '../trace/support';
import { browserTest, openReport } from './browser';

const save = scratchFolder();

function reportOf(trace, ...options) {
  const path = join(save.folder, 'report.html');
  expect(pmulab('report', trace, '-o', path, ...options).status).toBe(0);
  return path;
}

/** CPU 0 counts cycles for 4 ms, and overflows after 1. CPU 1 counts from 2 ms to 3. Line 9 is a mistake. */
function smallReport() {
  const lines = [
    'wrmsr -p 0 0x4c1 0xffffffc2f700',
    'wrmsr -p 0 0x186 0x53003c',
    'sleep 2ms',
    'wrmsr -p 1 0x187 0x41003c',
    'sleep 1ms',
    'wrmsr -p 1 0x187 0x1003c',
    'rdmsr -p 1 0xc2',
    'sleep 1ms',
    'rdmsr -p 0 0xc1',
    'wrmsr -p 0 0x38f 0x100',
    'wrmsr -p 0 0x38f 0',
  ];
  const trace = join(save.folder, 'small.jsonl');
  pmulab(`run --machine skylake --workload dgemm ${save('a.sh', lines.join('\n'))} --trace ${trace}`);
  return reportOf(trace);
}

const SELECTED = '.access[aria-selected=true] > :first-child';
const LINES = '#accesses .access > :first-child';

test("the page keeps uPlot's licence, and names no other file", () => {
  const html = readFileSync(smallReport(), 'utf8');
  expect(html).toMatch(/Copyright \(c\) \d+ Leon Sorokin\s+Permission is hereby granted/);
  expect(html.match(/\s(src|href)="[^"]*"|url\(|@import/g)).toEqual([' href="data:,"']);
});

browserTest('it shows the counters, the tracks, the marks and the findings, with no network', async () => {
  const { page, texts, problems } = await openReport(smallReport());
  // 4 ms and 1 ms at 4 GHz.
  expect(await texts('#legend button')).toEqual(['CPU_CLK_UNHALTED.THREAD_P:u 4 M', 'CPU_CLK_UNHALTED.THREAD_P 16 M']);
  const chart = await page.locator('.u-over').boundingBox();
  await page.mouse.move(chart.x + chart.width * 0.4, chart.y + 20);
  const [early, half] = await texts('#legend .muted');
  expect([early, parseFloat(half)]).toEqual(['0', expect.closeTo(6.4, 1)]);
  await page.selectOption('#measure', 'rate');
  await page.mouse.move(chart.x + chart.width * 0.6, chart.y + 20);
  await texts('#legend');
  await page.mouse.move(chart.x + chart.width * 0.62, chart.y + 20);
  expect(await texts('#legend .muted')).toEqual(['4 G/s', '4 G/s']);

  // The tracks are the unit, CPU 0, its counter, CPU 1 and its counter. Their axis is the chart's.
  const tracks = await page.locator('#tracks-canvas').boundingBox();
  const tipAt = async (ms, track) => {
    await page.mouse.move(chart.x + (chart.width * ms) / 4, tracks.y + 17 * track + 9);
    return (await page.locator('#tip').isVisible()) ? (await texts('#tip'))[0] : '';
  };
  expect(await tipAt(1, 1)).toBe('interrupt 1 ms');
  expect(await tipAt(3.5, 2)).toBe('CPU_CLK_UNHALTED.THREAD_P 0 to 4 ms');
  expect(await tipAt(1.9, 4)).toBe('');
  expect(await tipAt(2.1, 4)).toBe('CPU_CLK_UNHALTED.THREAD_P:u 2 ms to 3 ms');
  await page.mouse.down();
  await page.mouse.up();
  expect(await texts(SELECTED)).toEqual(['5']);
  expect(await texts('#accesses .access :is(.overflow, .freeze, .pmi)')).toEqual(['PMI', 'overflow', 'freeze']);

  await page.locator('#findings button').first().click();
  expect(await texts(SELECTED)).toEqual(['9']);
  expect((await texts('#detail'))[0]).toMatch(/^IA32_PERF_GLOBAL_CTRL.*The write failed with EIO.*error: .*Fix: /);
  expect(problems).toEqual([]);
});

browserTest('by keyboard alone, an access shows its fields before and after', async () => {
  const { texts, press, problems } = await openReport(smallReport());
  await press('ArrowDown', 'ArrowDown');
  expect(await texts('#detail tr.changed')).toEqual([
    'EventSelect 7:0 0 0x3c',
    'USR 16 0 1',
    'OS 17 0 1',
    'INT 20 0 1',
    'EN 22 0 1',
    'whole 0 0x53003c',
  ]);
  const lineAfter = async (...keys) => (await press(...keys), (await texts(SELECTED))[0]);
  expect([await lineAfter('m'), await lineAfter('m'), await lineAfter('M')]).toEqual(['4', '8', '4']);
  expect([await lineAfter('End'), await lineAfter('Home'), await lineAfter('f')]).toEqual(['10', '2', '9']);
  await press('Home', '+');
  expect([await texts('#range'), await texts(LINES)]).toEqual([['0 to 2 ms'], ['2', '3', '4', '5']]);
  await press('ArrowRight');
  expect([await texts('#range'), await texts(LINES)]).toEqual([['400 µs to 2.4 ms'], ['4', '5']]);
  await press('0', 't');
  expect(await texts('#range')).toEqual(['0 to 9']);
  await press('/', 'c', 'p', 'u', ' ', '1', 'Enter');
  expect([await texts(LINES), await texts('#legend button')]).toEqual([
    ['5', '6', '7'],
    ['CPU_CLK_UNHALTED.THREAD_P:u 4 M'],
  ]);
  expect(await lineAfter('ArrowDown')).toBe('5');
  expect(problems).toEqual([]);
});

browserTest('it is filtered and zoomed with the pointer', async () => {
  const { page, texts, problems } = await openReport(smallReport());
  const linesFor = async (text) => (await page.fill('#filter', text), texts(LINES));
  expect(await linesFor('perfevtsel CPU 0')).toEqual(['3']);
  expect(await linesFor('0x100')).toEqual(['9']);
  expect(await linesFor('nothing')).toEqual([]);
  await linesFor('');
  await page.selectOption('#kind', 'reads');
  expect(await texts(LINES)).toEqual(['7', '8']);
  await page.selectOption('#box', { label: 'CPU 0' });
  expect(await texts(LINES)).toEqual(['8']);
  await page.selectOption('#kind', 'all');
  await page.selectOption('#measure', 'register');
  await page.check('#log');
  for (const selector of ['.u-over', '#tracks-canvas']) {
    await page.click('#zoom-all');
    await texts('#range');
    const [axis, box] = [await page.locator('.u-over').boundingBox(), await page.locator(selector).boundingBox()];
    await page.mouse.move(axis.x + axis.width / 8, box.y + 10);
    await page.mouse.down();
    await page.mouse.move(axis.x + axis.width / 2.5, box.y + 10, { steps: 2 });
    await page.mouse.up();
    expect(await texts(LINES)).toEqual(['4']);
  }
  expect(problems).toEqual([]);
});

browserTest("it follows the system's theme, and can be switched", async () => {
  const { page, press } = await openReport(smallReport(), { colorScheme: 'dark' });
  // The page's background, and that of the first track of the tracks.
  const reds = () =>
    page.evaluate(`[
      Number(getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0]),
      document.getElementById('tracks-canvas').getContext('2d').getImageData(400, 5, 1, 1).data[0],
    ]`);
  expect(Math.max(...(await reds()))).toBeLessThan(50);
  await press('d');
  expect(Math.min(...(await reds()))).toBeGreaterThan(200);
});

browserTest("a trace's text stays text", async () => {
  const text = `</script><!--<script><img src=x onerror=alert(1)>&amp;"'`;
  const header = {
    format: 'pmulab-trace',
    version: 1,
    machine: { extends: 'skylake-sp' },
    workload: text,
    faults: [text],
  };
  const records = [
    { op: 'write', space: 'msr', cpu: 0, address: '0x186', value: '0x4300c0', agent: text },
    { op: 'write', space: 'pci', function: text, offset: 0, value: 0, outcome: 'ENOENT' },
  ];
  const name = '<img src=x onerror=alert(2)>.jsonl';
  const trace = save(name, `${[header, ...records].map((each) => JSON.stringify(each)).join('\n')}\n{"cut`);
  // Without the page's own policy, which would also stop a script.
  const { page, texts, press, problems } = await openReport(reportOf(trace), { bypassCSP: true });
  expect([await page.title(), await texts('#title')]).toEqual([`${name} · pmulab`, [name]]);
  expect(await texts('#facts dd')).toContain(text);
  expect((await texts('#notices'))[0]).toContain(`${name}:4: the trace is cut off`);
  for (const key of ['Home', 'End']) {
    await press(key);
    expect((await texts('#detail'))[0]).toContain(text);
  }
  expect([await page.locator('img').count(), problems]).toEqual([0, []]);
});

browserTest('a log without times, and a trace without accesses, are drawn', async () => {
  const likwid = await openReport(reportOf(samplePath('likwid-direct.txt'), '--machine', 'skylake-sp'));
  expect([await likwid.texts('#range'), await likwid.page.isDisabled('#axis'), likwid.problems]).toEqual([
    ['0 to 10'],
    true,
    [],
  ]);
  const empty = await openReport(
    reportOf(save('empty', '{"format":"pmulab-trace","version":1,"machine":{"extends":"knc"}}')),
  );
  await empty.press('ArrowDown', 'm', 'f', '+', 't');
  expect([await empty.texts('#shown'), await empty.texts('#notices'), empty.problems]).toEqual([['0 of 0'], [''], []]);
});

// More rows than a browser can scroll through at full height. The benchmark has the times, on a million.
browserTest('a long trace can be scrolled to its end, and only what is in view is in the page', async () => {
  const trace = save('long', '{"format":"pmulab-trace","version":1,"machine":{"extends":"zen5"}}\n');
  const read = (index) =>
    `{"ns":${1000 * index},"op":"read","space":"msr","cpu":0,"address":16,"value":${3000 * index}}\n`;
  appendFileSync(trace, Array.from({ length: 400_000 }, (_, index) => read(index)).join(''));
  const { page, texts, press, problems } = await openReport(reportOf(trace));
  expect(await texts('#legend button')).toEqual(['TSC 1.2 G']);
  await page.evaluate("document.getElementById('accesses').scrollTop = 1e9");
  expect((await texts(LINES)).at(-1)).toBe('400001');
  await press('End', 'ArrowUp', 'ArrowUp');
  expect(await texts(SELECTED)).toEqual(['399999']);
  expect(await page.locator('*').count()).toBeLessThan(1000);
  expect(problems).toEqual([]);
});

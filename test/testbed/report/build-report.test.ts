import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { rules } from '../../../testbed/check/rules';
import { buildReport } from '../../../testbed/report/build-report';
import { BITS_BY_RULE } from '../../../testbed/report/faulty-bits';
import { markKinds } from '../../../testbed/report/report-data';
import { pmulab, scratchFolder } from '../../support/cli';
import { samplePath } from '../trace/support';

const save = scratchFolder();
const path = join(save.folder, 'run.jsonl');
const build = (file = path, machine = undefined, most = undefined) =>
  buildReport(file, () => undefined, { machine }, most);

function ofScript(machine, ...lines) {
  pmulab(`run --machine ${machine} --workload dgemm ${save('a.sh', lines.join('\n'))} --trace ${path}`);
  return build();
}

const counterName = ({ counters, boxes }, counter) => `${boxes[counters[counter].box].name} ${counters[counter].name}`;

function periodsOf(data) {
  const { periods, accesses } = data.tables;
  return Array.from(periods.counter, (counter, index) => [
    counterName(data, counter),
    data.texts[periods.owner[index]],
    data.texts[periods.event[index]],
    accesses.time[periods.from[index]],
    accesses.time[periods.to[index]],
  ]);
}

const marksOf = ({ tables: { marks, accesses }, boxes }) =>
  Array.from(marks.at, (at, index) => [markKinds[marks.kind[index]], boxes[marks.box[index]].name, accesses.time[at]]);

function totalsOf({ tables: { gains }, texts }) {
  const totals = {};
  gains.event.forEach((event, index) => (totals[texts[event]] = (totals[texts[event]] ?? 0) + gains.gain[index]));
  return totals;
}

test('an enabled period lasts from the enable to the next change, whichever address is used', () => {
  const lines = ['wrmsr -p 1 0xc0010200 0x4100c0', 'sleep 1us', 'wrmsr -p 1 0xc0010000 0x430076', 'sleep 1us'];
  expect(periodsOf(ofScript('zen5', ...lines, 'wrmsr -p 1 0xc0010200 0x30076', 'sleep 1us', 'rdmsr 0x10'))).toEqual([
    ['CPU 1 counter 0', '', 'ex_ret_instr:u', 0, 1000],
    ['CPU 1 counter 0', '', 'ls_not_halted_cyc', 1000, 2000],
  ]);
});

test("the watchdog's counter stays the watchdog's when the driver changes their shared control", () => {
  pmulab(`stat --machine skylake -C 0 -e instructions --duration 1ms --fault nmi-watchdog --trace ${path}`);
  expect(periodsOf(build()).filter(([counter]) => counter.startsWith('CPU 0'))).toEqual([
    ['CPU 0 fixed 0', '', 'INST_RETIRED.ANY', 0, 1e6],
    ['CPU 0 counter 3', '', 'CPU_CLK_UNHALTED.THREAD_P', 0, 1e6],
    ['CPU 0 fixed 1', 'nmi-watchdog', 'CPU_CLK_UNHALTED.THREAD', 0, 1e6],
  ]);
});

test("a box's reset ends its periods and zeroes its counts, and its freezes are marked", () => {
  const imc = (...writes) => `setpci -s 3a:0a.2 ${writes.join(' ')}`;
  const data = ofScript(
    'skylake-sp',
    ...[imc('d8.l=400304', 'a0.l=500'), 'sleep 1us', imc('f4.l=30100'), 'sleep 1us', imc('f4.l=30003', 'a0.l', 'a4.l')],
    ...['sleep 1us', 'wrmsr -p 24 0x700 0x8000000000000000', 'wrmsr -p 24 0x700 0x2000000000000000'],
  );
  expect(periodsOf(data)).toEqual([['uncore_imc_0@S0 counter 0', '', 'UNC_M_CAS_COUNT.RD', 0, 2000]]);
  expect(totalsOf(data)).toEqual({ 'UNC_M_CAS_COUNT.RD': 0 });
  expect(marksOf(data)).toEqual([
    ['freeze', 'uncore_imc_0@S0', 1000],
    ['unfreeze', 'uncore_imc_0@S0', 2000],
    ['freeze', 'socket 1', 3000],
    ['unfreeze', 'socket 1', 3000],
  ]);
});

test.each([
  ['skylake', 4],
  ['zen5', 3],
])('on %s, each sample has one PMI, overflow, freeze and unfreeze', (machine, gigahertz) => {
  pmulab(`sample --machine ${machine} -C 1 -e cycles -c ${gigahertz}000000 --freeze --duration 3500us --trace ${path}`);
  const expected = [1e6, 2e6, 3e6].flatMap((ns) =>
    ['pmi', 'overflow', 'freeze', 'unfreeze'].map((kind) => [kind, 'CPU 1', ns]),
  );
  expect(marksOf(build())).toEqual(expected);
});

test.each([
  ['wraps', 'zen5', '-e instructions --duration 48h'],
  ['a merged pair', 'zen5', '-e fp_ret_sse_avx_ops.all --duration 10h --workload dgemm'],
  ['counts that must not saturate', 'zen5', '-e umc_cas_cmd.rd --duration 2h --workload stream'],
  ['halves in PCI space', 'skylake-sp', '-e UNC_M_CAS_COUNT.RD --duration 10min --workload stream --fault access-time'],
  ['32 bits in memory space', 'skylake', '-e uncore_imc/data_reads/ --duration 1min --workload stream'],
  ['a dirty start', 'haswell', '-e branches --fault dirty-start'],
])('with %s, the gains add up to what stat counted', (_, machine, request) => {
  const [count] = pmulab(`stat -j -C 0 --machine ${machine} ${request} --trace ${path}`).json;
  // The driver may also run a counter of its own, and read clocks, to detect a freeze or a stop.
  const totals = Object.entries(totalsOf(build())).filter(
    ([event, total]) => total > 0 && !/CLOCK|CLK|APERF/.test(event),
  );
  expect(totals).toHaveLength(1);
  // Where accesses take time, a counter runs on for a moment after the reading that stat shows.
  expect(totals[0][1] / Number(count['counter-value'])).toBeCloseTo(1, request.includes('access-time') ? 6 : 12);
});

/** Each as [event, from in µs, to in µs, gain]. */
const gainsOf = ({ tables: { gains, accesses }, texts }) =>
  Array.from(gains.event, (event, index) => [
    texts[event],
    accesses.time[gains.since[index]] / 1000,
    accesses.time[gains.until[index]] / 1000,
    gains.isKnown[index] ? gains.gain[index] : 'unknown',
  ]);

// A Zen 5 core has 3,000 cycles in a microsecond.
describe('a gain', () => {
  const [cycles, instructions] = ['wrmsr 0xc0010200 0x430076', 'wrmsr 0xc0010200 0x4300c0'];
  const [wait, read] = ['sleep 1us', 'rdmsr 0xc0010201'];

  test('belongs to the event that ran, though the next one was programmed before the read', () => {
    expect(gainsOf(ofScript('zen5', cycles, wait, instructions, read))).toEqual([['ls_not_halted_cyc', 0, 1, 3000]]);
  });

  test('is unknown if two events share it', () => {
    expect(gainsOf(ofScript('zen5', cycles, wait, instructions, wait, read))).toEqual([
      ['ls_not_halted_cyc', 0, 1, 'unknown'],
      ['ex_ret_instr', 1, 2, 'unknown'],
    ]);
  });

  test('is unknown if the count is overwritten, or never read again', () => {
    expect(
      gainsOf(ofScript('zen5', cycles, wait, 'wrmsr 0xc0010201 0', wait, read, wait, 'wrmsr 0xc0010200 0')),
    ).toEqual([
      ['ls_not_halted_cyc', 0, 1, 'unknown'],
      ['ls_not_halted_cyc', 1, 2, 3000],
      ['ls_not_halted_cyc', 2, 3, 'unknown'],
    ]);
  });

  test('is not spread over the time for which the counter was switched off', () => {
    const lines = [cycles, wait, 'wrmsr 0xc0000301 0', 'sleep 8us', 'wrmsr 0xc0000301 1', 'sleep 3us', read];
    expect(gainsOf(ofScript('zen5', ...lines))).toEqual([
      ['ls_not_halted_cyc', 0, 1, 3000],
      ['ls_not_halted_cyc', 9, 12, 9000],
    ]);
  });

  test('is not taken from a device that reads as all ones', () => {
    const read = (ns, offset, value) => ({ ns, op: 'read', space: 'pci', function: '0000:3a:0a.2', offset, value });
    const records = [
      { format: 'pmulab-trace', version: 1, machine: { extends: 'skylake-sp' } },
      ...[read(0, 0xa0, 5), read(0, 0xa4, 0), read(1e6, 0xa0, 0xffffffff), read(1e6, 0xa4, 0xffffffff)],
      ...[read(2e6, 0xa0, 12), read(2e6, 0xa4, 0)],
    ];
    const data = build(save('absent.jsonl', records.map((each) => `${JSON.stringify(each)}\n`).join('')));
    expect(Object.values(totalsOf(data))).toEqual([7]);
  });
});

test('two events that differ only in a filter register are not added up', () => {
  const offcore = (filter) => [`wrmsr 0x1a6 ${filter}`, 'wrmsr 0x186 0x4301b7', 'sleep 1us', 'rdmsr 0xc1'];
  const totals = totalsOf(ofScript('skylake', ...offcore('0x10001'), ...offcore('0x10002')));
  expect(Object.keys(totals)).toEqual([expect.stringContaining('0x10001'), expect.stringContaining('0x10002')]);
});

test('each rule whose bits the page singles out is a rule of the checker', () => {
  expect(rules.map(({ name }) => name)).toEqual(expect.arrayContaining(Object.keys(BITS_BY_RULE)));
});

test('an access has its register before and after, as the register takes a write', () => {
  const { before, after } = ofScript(
    'skylake',
    'wrmsr 0x38f 1',
    'wrmsr 0xc1 0x80000000',
    'wrmsr 0x38f 0x100',
    'wrmsr 0x390 1',
  ).tables.accesses;
  expect([...before]).toEqual([15n, 0n, 1n, 0n]);
  expect([...after]).toEqual([1n, 0xffff_8000_0000n, 1n, 0n]);
});

test("a kernel's log starts at its first access, and names the task", () => {
  const data = build(samplePath('ftrace.txt'), 'haswell');
  expect(periodsOf(data)).toEqual([
    ['CPU 2 counter 0', 'my profiler-812', 'INSTRUCTIONS_RETIRED', 200_000, 100_500_000],
  ]);
  expect(totalsOf(data).INSTRUCTIONS_RETIRED).toBe(500_000_000);
});

test('the findings are those of check, each at its access', () => {
  const data = ofScript('skylake', 'rdmsr 0x10', 'wrmsr 0x38f 0x100', 'rdmsr 0x10');
  const expected = pmulab(`check -j ${path}`).json.map(({ rule, severity, line, message }) => ({
    rule,
    severity,
    line,
    message,
  }));
  expect(data.findings).toMatchObject(expected);
  expect(data.findings[0]).toMatchObject({ severity: 'error', line: 3, at: 1 });
});

test('past its limit a report draws no more, says so, and keeps the findings', () => {
  ofScript('skylake', 'rdmsr 0x10', 'rdmsr 0x10', 'wrmsr 0x38f 0x100');
  const { tables, warnings, findings } = build(path, undefined, 2);
  expect([...tables.accesses.line]).toEqual([2, 3]);
  expect(warnings).toEqual([expect.stringMatching(/:4: a report draws 2 accesses at most/)]);
  expect(findings[0]).toMatchObject({ line: 4, at: undefined });
});

describe('Trace Event JSON', () => {
  test('has a process for a box, a slice for an enabled period, a counter track, and instants', () => {
    ofScript(
      'zen5',
      'wrmsr -p 1 0xc0010201 0xffffffffe890',
      'wrmsr -p 1 0xc0010200 0x530076',
      'sleep 5us',
      'rdmsr -p 1 0xc0010201',
    );
    const file = join(save.folder, 'run.JSON');
    expect(pmulab(`report ${path} -o ${file}`)).toMatchObject({ status: 0, out: [], err: [] });
    const { traceEvents } = JSON.parse(readFileSync(file, 'utf8'));
    const of = (key, wanted) => traceEvents.filter((event) => event[key] === wanted);
    expect(of('name', 'process_name')).toMatchObject([{ ph: 'M', pid: 1, args: { name: 'CPU 1' } }]);
    expect(of('ph', 'X')).toMatchObject([{ name: 'ls_not_halted_cyc', pid: 1, ts: 0, dur: 5 }]);
    expect(of('tid', of('ph', 'X')[0].tid)[0]).toMatchObject({ name: 'thread_name', args: { name: 'counter 0' } });
    // 6,000 cycles to the wrap, and 15,000 in all, at 3 GHz.
    expect(of('ph', 'C').map(({ ts, args }) => [ts, args.value])).toEqual([
      [0, 2 ** 48 - 6000],
      [5, 9000],
    ]);
    expect(of('cat', 'mark').map(({ name, ts }) => [name, ts])).toEqual([
      ['pmi', 2],
      ['overflow', 5],
    ]);
    expect(of('cat', 'access')[1]).toMatchObject({
      ph: 'i',
      name: 'write PERF_CTL0',
      args: { line: 3, value: '0x530076' },
    });
    expect(pmulab(`report -j ${path}`).out).toEqual(readFileSync(file, 'utf8').trimEnd().split('\n'));
  });
});

test('bad usage is refused, and leaves the files as they were', () => {
  const [page, bad] = [
    save('old.html', 'old'),
    save('bad.jsonl', `${readFileSync(samplePath('version-1.jsonl'))}{}\n`),
  ];
  const refusal = (rest) => {
    const { status, err } = pmulab(`report ${rest}`);
    expect(status).toBe(2);
    return err.join();
  };
  expect(refusal(bad)).toMatch(/give the page a name/);
  expect(refusal(`${bad} -o ${bad}`)).toMatch(/-o would overwrite/);
  expect(refusal(`${bad} -o ${page}`)).toMatch(/bad.jsonl:17: "op" is missing/);
  expect(refusal(`${samplePath('ftrace.txt')} -o ${page}`)).toMatch(/give --machine/);
  expect(readFileSync(page, 'utf8')).toBe('old');
});

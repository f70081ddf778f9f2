import { scratchFolder } from '../../support/cli';
import { asCommands, readAll, samplePath } from './support';

const save = scratchFolder();
const read = (...lines) => readAll(save('log', `${lines.join('\n')}\n`));
const LINE = '  bash-42  [003] d.... 12.345678: write_msr: 38f, value 70000000f';

test("ftrace's trace gives its accesses, and nothing of other events", () => {
  const { format, header, entries, traffic, warnings } = readAll(samplePath('ftrace.txt'));
  expect({ format, header, warnings }).toEqual({ format: 'tracepoints', header: undefined, warnings: [] });
  expect(asCommands(traffic)).toEqual([
    'wrmsr -p 2 0x6e0 0x1f3a9c5d2e40',
    'wrmsr -p 2 0xc1 0x0',
    'wrmsr -p 2 0x186 0x4300c0',
    'wrmsr -p 2 0x38f 0x1',
    'rdpmc -p 2 0x0  # 0x1dcd6500',
    'rdmsr -p 2 0x64d  # EIO',
    'wrmsr -p 2 0x186 0x0',
  ]);
  expect(entries.map(({ line }) => line)).toEqual([7, 8, 9, 10, 12, 13, 14]);
  expect(entries[4]).toMatchObject({ task: 'my profiler-812', traffic: { timeNs: 4_021_100_400_000n } });
});

const [US, NS] = [12_345_678_000n, 12_345_678_901n];

// Each context follows a format string in Linux's trace_output.c, in perf's builtin-script.c or in trace-cmd.
test.each([
  ['ftrace', '            bash-42      [003] d.h1.    12.345678: write_msr: ', US, 'bash-42'],
  ['with four flags', '            bash-42    [003] dNZ.    12.345678: write_msr: ', US, 'bash-42'],
  ['noirq-info', '            bash-42      [003]     12.345678: write_msr: ', US, 'bash-42'],
  ['record-tgid', '            bash-42      (     41) [003] .....    12.345678: write_msr: ', US, 'bash-42'],
  ['an unknown tgid', '          <idle>-0       (-------) [003] d..1.    12.345678: write_msr: ', US, '<idle>-0'],
  ['a clock that counts', '            bash-42      [003] d.... 9081726354: write_msr: ', undefined, 'bash-42'],
  ['an odd name', ' a [001] 1.5: -7-42      [003] d....    12.345678: write_msr: ', US, 'a [001] 1.5: -7-42'],
  ['latency-format', '    bash-42        3d.h1. 1234us+: write_msr: ', 1_234_000n, 'bash-42'],
  ['latency-format, no mark', 'Web Cont-42        3.....    7us : write_msr: ', 7000n, 'Web Cont-42'],
  [
    'verbose',
    '            bash      42   3 1 00000000 0000002a [00bc614e] 1.234ms (+0.002ms): write_msr: ',
    1_234_000n,
    'bash-42',
  ],
  ['function_graph', ' 3)               |  /* write_msr: ', undefined, undefined],
  ['function_graph with all', '   12.345678 |   3)    bash-42     |               |  /* write_msr: ', US, 'bash-42'],
  ['trace-cmd report', '            bash-42    [003]    12.345678: write_msr:            ', US, 'bash-42'],
  ['trace-cmd report -t', '            bash-42    [003]    12.345678901: write_msr:            ', NS, 'bash-42'],
  ['trace-cmd report -l', '    bash-42      3d.h1.    12.345678: write_msr:            ', US, 'bash-42'],
  ['perf script', '     Web Content    42 [003]    12.345678: msr:write_msr: ', US, 'Web Content-42'],
  ['perf script --ns -F +pid', '            bash    41/42    [003]    12.345678901:  msr:write_msr: ', NS, 'bash-42'],
  ['perf script -F +period', '         swapper     0 [003]    12.345678:          1 msr:write_msr: ', US, 'swapper-0'],
  ['perf script -F -comm,-tid', '[003]    12.345678: msr:write_msr: ', US, undefined],
  ['perf script -F cpu,event,trace', '[003] msr:write_msr: ', undefined, undefined],
])('%s', (_, start, timeNs, task) => {
  const end = start.includes('/*') ? ' */' : '';
  expect(read(`${start}38f, value 70000000f${end}`).entries).toEqual([
    {
      line: 1,
      task,
      afterGap: false,
      traffic: { kind: 'write', space: 'msr', cpu: 3, address: 0x38f, value: 0x7_0000_000fn, timeNs },
    },
  ]);
});

test.each([
  ['write_msr: 186, value ffffffffffffffff #GP', 'wrmsr -p 3 0x186 0xffffffffffffffff  # EIO'],
  [
    'read_msr: c0010201, value 5 ffffffff8106a2f4 native_read_msr+0x24 ([kernel.kallsyms])',
    'rdmsr -p 3 0xc0010201  # 0x5',
  ],
  ['rdpmc: 40000001, value 800000000001', 'rdpmc -p 3 0x40000001  # 0x800000000001'],
  ['write_msr: msr=0x38f (911) val=0x3 (3) failed=0x0 (0)', 'wrmsr -p 3 0x38f 0x3'],
  ['read_msr: msr=0x392 (914) val=0x0 (0) failed=0xfffffffb (-5)', 'rdmsr -p 3 0x392  # EIO'],
])('%s', (event, command) => {
  expect(asCommands(read(`bash-42 [003] 1.000000: ${event}`, '\tffffffff8106a2f4 native_write_msr').traffic)).toEqual([
    command,
  ]);
});

test.each([
  'CPU:3 [LOST 118 EVENTS]',
  'CPU:3 [LOST EVENTS]',
  'CPU:3 [118 EVENTS DROPPED]',
  '##### CPU 3 buffer started ####',
  '  bash 42 [003] 12.345679: PERF_RECORD_LOST lost 118',
])('%s makes a gap, and one warning', (loss) => {
  const { entries, warnings } = read(LINE, loss, LINE, LINE, loss, LINE);
  expect(entries.map(({ afterGap }) => afterGap)).toEqual([false, true, false, true]);
  expect(warnings).toEqual([expect.stringMatching(/^FILE:2: the kernel lost events here/)]);
});

test('a buffer that was overwritten, or has no access, gets a warning', () => {
  expect(read('# tracer: nop', '# entries-in-buffer/entries-written: 1/11   #P:8', LINE).warnings).toEqual([
    expect.stringMatching(/^FILE:2: the oldest 10 events were overwritten/),
  ]);
  expect(read('# tracer: nop').warnings).toEqual([expect.stringMatching(/has no msr:read_msr/)]);
});

test('a log that is cut anywhere in a line gets a warning, and never an error', () => {
  for (let length = 3; length <= LINE.length; length++) {
    const { entries, warnings } = readAll(save('log', `${LINE}\n${LINE.slice(0, length)}`));
    const hasValue = length > LINE.lastIndexOf(' ') + 1;
    expect(entries).toHaveLength(hasValue ? 2 : 1);
    expect(warnings).toEqual([
      expect.stringMatching(hasValue ? /^FILE:2: .* may be cut short/ : /^FILE:2: the trace is cut off/),
    ]);
  }
});

test.each([
  ['write_msr: 38f, value 1', /:2: the line names no CPU/],
  [LINE.replace('70000000f', '1xyz'), /:2: write_msr is followed by '38f, value 1xyz'/],
  [LINE.replace('70000000f', '1'.repeat(17)), /:2: write_msr is followed by/],
  [LINE.replace('003', '9000'), /:2: CPU 9000 is past the limit/],
])('%s is refused', (line, message) => {
  expect(() => read(LINE, line)).toThrow(message);
});

import { readResults } from '../../../../testbed/verify/command/read-output';

const RAW = 'cpu/event=0xc0,umask=0/';
const read = (stdout, stderr = '', events = ['cycles', RAW]) =>
  readResults(
    [stdout, stderr],
    events.map((text) => ({ text, label: text })),
  );
const BIG = 2n ** 53n + 1n;

// The lines in perf's forms are as perf 6.1 prints them.
test.each([
  ['bare counts', `7\n${BIG}\n`],
  ['a byte order mark, CRLF, blanks, colours and a log', `\ufeff  7 \r\nCPU 3: started\r\n\r\n\x1b[1m${BIG}\x1b[0m`],
  ['thousands separators', '7\n9,007,199,254,740,993\n'],
  [
    '-x, with metrics',
    `# started on Monday\n\n7,,cycles,1000,100.00,3.000,GHz\n${BIG},,${RAW},1000,100.00,,\n,,,,,1.25,insn per cycle\n`,
  ],
  [
    '-x, in another order, among other events',
    `${BIG},,"${RAW}",1000,100.00,,\n1.00,msec,task-clock,1,100.00,,\n7,,CYCLES,1000,100.00,,\n`,
  ],
  ['-x, with -r', `7,,cycles,0.00%,1000,100.00,,\n${BIG},,${RAW},0.00%,1000,100.00,,\n`],
  ['-x, with other names and no times', `7,,cpu-cycles\n${BIG},,rc0\n`],
  [
    '-j',
    `{"counter-value" : "7.000000", "unit" : "", "event" : "cycles", "event-runtime" : 1000, "pcnt-running" : 100.00}\n{"event":"${RAW}","counter-value":${BIG}}\n{"metric":"ipc"}\n`,
  ],
])('%s', (_, text) => {
  const expected = [
    { event: 'cycles', value: 7n },
    { event: RAW, value: BIG },
  ];
  expect([read(text), read('hello\n', text)]).toEqual([expected, expected]);
});

test("estimates and missing counts are marked, and perf's lines win over a command's own numbers", () => {
  expect(read('1\n2\n', `<not supported>,,cycles,0,100.00,,\n-9,,${RAW},500,49.99,,\n`)).toEqual([
    { event: 'cycles', reason: 'it printed <not supported>' },
    { event: RAW, value: -9n, enabledNs: 10_000n, runningNs: 4999n },
  ]);
});

test.each([
  ['7\n', '', 'it has 1 count on standard output and 0 counts on standard error'],
  ['7\n8\n9\n', '', 'it has 3 counts'],
  ['cycles: 7\nraw: 8\n', '', 'cannot be read'],
  ['7,,cycles\n8,,cycles\n', '', 'cannot be read'],
  ['8,,rc0\n7,,cycles\n', '', 'cannot be read'],
  ['7\n8\n', '7\n9\n', 'different counts'],
  ['7\n3.75e+09\n', '', "gave '3.75e+09'; print the count as a whole number"],
  [`7,,cycles\n12.00,MiB,${RAW}\n`, '', "gave '12.00 MiB'"],
])('%j and %j are refused', (stdout, stderr, message) => expect(() => read(stdout, stderr)).toThrow(message));

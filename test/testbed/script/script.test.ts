import { join } from 'node:path';
import fc from 'fast-check';
import { pmulab, root, scratchFolder } from '../../support/cli';

const save = scratchFolder();
const workload = save('ipc.yaml', 'ipc: 1.5');
const run = (script, options = '') =>
  pmulab(`run --machine zen5 --workload ${workload} ${options} ${save('script.sh', script)}`);

const counting = `#!/bin/sh
set -e
sudo modprobe msr

sudo wrmsr -p 0 0xc0010200 0x4300c0
advance 1000 # core cycles
rdmsr -p 0 0xc0010201
sleep 0.001
rdpmc -p 0 -u 0
`;

test('a script counts, and an access takes no time', () => {
  expect(run(counting)).toMatchObject({ status: 0, out: ['5dc', '4501500'], err: [] });
});

test.each([
  ['CRLF', counting.replaceAll('\n', '\r\n')],
  ['a byte-order mark', `\ufeff${counting}`],
  ['UTF-16', Buffer.from(`\ufeff${counting.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['a stray NUL in a comment', `# a\0b\n${counting}`],
  ['tabs and no last newline', counting.replaceAll(' ', ' \t').trimEnd()],
  ['capitals', counting.replace(/wrmsr|rdmsr|sudo|0x\w+/g, (word) => word.toUpperCase())],
  [
    'paths, quotes and continued lines',
    counting.replace('wrmsr -p 0 0xc0010200', '/usr/sbin/wrmsr --cpu=0 \\\n  "0xc0010200"'),
  ],
])('it reads the same with %s', (_, script) => {
  expect(run(script).out).toEqual(['5dc', '4501500']);
});

// What msr-tools 1.3 prints for 0x80000000deadbeef.
test.each([
  ['', '80000000deadbeef'],
  ['-d', '-3735928559'],
  ['-d -0', '-0000000003735928559'],
  ['-u -0', '09223372040590704367'],
  ['-u -c', '9223372040590704367U'],
  ['-o -0', '1000000000033653337357'],
  ['-f 47:0 -0', '0000deadbeef'],
  ['-X0 -f47:0', '0000DEADBEEF'],
  ['--bitfield 47:0 -X -c -0', '0x0000DEADBEEF'],
  ['-f 7:0 -d', '-111'],
  ['-rc', '{0xef,0xbe,0xad,0xde,0x00,0x00,0x00,0x80}'],
])('rdmsr %s', (flags, printed) => {
  expect(run(`wrmsr 0x10 0x80000000deadbeef; rdmsr ${flags} 0x10`).out).toEqual([printed]);
});

test('-a reaches every CPU, and numbers are read as C reads them', () => {
  expect(run('wrmsr -a 0x10 010\nwrmsr -p 31 16 -- -1\nrdmsr -a 0x10').out).toEqual([
    ...Array(31).fill('8'),
    'f'.repeat(16),
  ]);
});

test("a faulting access prints the real tool's message, and the script goes on", () => {
  expect(
    run('rdmsr -p 1 0xc001020c && echo skipped\nwrmsr 0x38f 1\nrdmsr -p 32 0x10\nrdpmc 64\necho done'),
  ).toMatchObject({
    status: 1,
    out: ['done'],
    err: [
      'rdmsr: CPU 1 cannot read MSR 0xc001020c',
      'wrmsr: CPU 0 cannot set MSR 0x0000038f to 0x0000000000000001',
      'rdmsr: open: No such file or directory',
      'rdpmc: CPU 0 cannot read counter 0x00000040',
    ],
  });
});

test('JSON gives each line its number', () => {
  expect(run('\nrdmsr 0xc0000301\nrdmsr 1', '-j').json).toEqual([
    { line: 2, output: '3f' },
    { line: 3, error: 'rdmsr: CPU 0 cannot read MSR 0x00000001' },
  ]);
});

test.each(
  [
    ['wrmrs 0x10 1', /:2: unknown command 'wrmrs'; did you mean 'wrmsr'\?/],
    ['wrmsr 0xc0010200 4300c0', /:2: wrmsr: .*did you mean '0x4300c0'\?/],
    ['wrmsr 0x10 0x10000000000000000', /does not fit in 64 bits/],
    ['wrmsr 0x10', /usage: wrmsr/],
    ['rdmsr -f 0:47 0x10', /not a bit field/],
    ['rdmsr -z 0x10', /unknown option '-z'/],
    ['rdmsr 0x10 -p', /-p needs a value/],
    ['rdmsr $REGISTER', /needs a shell/],
    ['rdmsr "0x10', /not closed/],
    ['advance 1.5', /not a whole number/],
    ['sleep soon', /not a duration/],
    [`# ${'x'.repeat(70_000)}`, /:2: the line is longer than the limit of 64 KiB/],
  ].map(([line, message]) => [line.slice(0, 40), line, message]),
)('a bad line is named: %s', (_, line, message) => {
  expect(run(`echo before\n${line}\necho after`)).toMatchObject({
    status: 2,
    out: ['before'],
    err: [expect.stringMatching(message)],
  });
});

test('no line crashes the runner', () => {
  const word = fc.oneof(
    fc.constantFrom(
      'rdmsr',
      'wrmsr',
      'sleep',
      'advance',
      'sudo',
      '-p',
      '-a',
      '-f',
      '--',
      ';',
      '&&',
      '0x10',
      '09',
      '-1',
      '1e999',
      '"',
      '\\',
    ),
    fc.string(),
  );
  fc.assert(
    fc.property(fc.array(word, { maxLength: 6 }), (words) => {
      expect([0, 1, 2]).toContain(run(words.join(' ')).status);
    }),
    { numRuns: 400 },
  );
});

test.each([
  ['zen5-merge-pair.sh', 'zen5 --workload dgemm', ['32000']],
  ['zen5-overflow.sh', 'zen5', ['pmi cpu=0', '800000000000001', '0', '200']],
])('the example %s prints what its comments say', (name, machine, out) => {
  expect(pmulab(`run --machine ${machine} ${join(root, 'fixtures/scripts', name)}`)).toMatchObject({ status: 0, out });
});

import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { checkFile } from '../../../testbed/check/check-file';
import { pmulab } from '../../support/cli';
import { builtCommand } from '../../support/exec';
import { checkScript, runScript, save } from './support';

const WRONG_COUNTER = '# pmulab --machine haswell\n\nwrmsr 0x186 0x430148\nwrmsr 0x186 0\n';
const wrongCounter = () => save('wrong.sh', WRONG_COUNTER);

function traceOf(machine, script) {
  const trace = save('run.jsonl', '');
  runScript(machine, script, '--trace', trace);
  return trace;
}

test('a finding gives the line, the decoded register, what the hardware will do, and the fix', () => {
  const path = wrongCounter();
  expect(pmulab('check', path)).toMatchObject({
    status: 1,
    err: ['pmulab: checked 0 reads and 2 writes'],
    out: [
      `${path}:3: error: L1D_PEND_MISS.PENDING is on counter 0 of CPU 0, and works only on counter 2 [event-on-wrong-counter]`,
      '    register: IA32_PERFEVTSEL0 (MSR 0x186 on CPU 0) = 0x430148: EventSelect=0x48 UMask=0x1 USR OS EN (L1D_PEND_MISS.PENDING)',
      '    hardware: There is no fault. The counter counts nothing, or something else.',
      "    fix:      Use one of the counters that 'pmulab encode' lists for the event.",
      '1 error',
    ],
  });
});

test('-j prints one finding a line, in the order of the lines, and nothing else', () => {
  const { json } = checkScript('zen5', 'w 0xc0010200 0x430f03; w 0xc0000300 1; r 0x10');
  expect(json.map(({ line, rule }) => `${line} ${rule}`)).toEqual([
    '1 large-event-without-merge',
    '1 state-not-restored',
    '2 write-to-read-only',
  ]);
  expect(Object.keys(json[0])).toEqual(['rule', 'severity', 'line', 'message', 'register', 'effect', 'fix']);
  expect(checkScript('zen5', 'r 0x10')).toMatchObject({ status: 0, out: [] });
});

test('notes leave the exit status at 0', () => {
  const { status, out } = pmulab('check --machine zen5', save('note.sh', 'wrmsr 0xc0010200 0x4300c0'));
  expect([status, out.at(-1)]).toEqual([0, '1 note']);
  expect(pmulab('check --machine zen5', save('clean.sh', 'rdmsr 0x10'))).toMatchObject({
    status: 0,
    out: ['no findings'],
  });
});

test('standard input may be a script or a trace', () => {
  const piped = (input) => spawnSync(process.execPath, [builtCommand, 'check', '-'], { input, encoding: 'utf8' });
  expect(piped(WRONG_COUNTER)).toMatchObject({ status: 1, stdout: expect.stringMatching(/^<stdin>:3: error/) });
  expect(piped(readFileSync(traceOf('haswell', 'w 0x186 0x430148'))).stdout).toMatch(/^<stdin>:2: error/);
});

test('a file gives the same findings however it was saved', () => {
  const expected = pmulab('check -j', wrongCounter()).out;
  const windows = `\ufeff${WRONG_COUNTER.replace('0x430148', '0X430148  ').replaceAll('\n', '\r\n')}`;
  for (const encoding of ['utf8', 'utf16le'])
    expect(pmulab('check -j', save('saved.sh', Buffer.from(windows, encoding))).out).toEqual(expected);
});

test('a trace that is cut off is read up to there, with a warning, and its end gives no finding', () => {
  const text = readFileSync(
    traceOf('skylake-sp', 'w 0xb00 0; w 0x700 0x8000000000000000; w 0x700 0x2000000000000000'),
    'utf8',
  );
  const { status, json, err } = pmulab('check -j', save('cut.jsonl', text.slice(0, text.lastIndexOf('{') - 20)));
  expect([status, json.map(({ rule }) => rule)]).toEqual([1, ['write-to-read-only']]);
  expect(err).toEqual([
    expect.stringMatching(/warning: .*cut.jsonl:4: the trace is cut off/),
    expect.stringMatching(/checked/),
  ]);
});

test('a rule reports a hundred different mistakes, and counts the rest', () => {
  const writes = Array.from({ length: 250 }, (_, value) => `wrmsr -a 0xc0000300 ${value}; `);
  const { json } = checkScript('zen5', writes.join('') + 'w 0xc0000302 0');
  expect(
    json
      .filter(({ rule }) => rule === 'write-to-read-only')
      .map(({ line, omitted }) => omitted ?? line)
      .slice(98),
  ).toEqual([99, 100, 150]);
  expect(json.at(-1)).toMatchObject({ rule: 'zero-written-to-w1c', line: 251 });
});

test('--ignore leaves rules out, and a family of errata by its first word', () => {
  const script = 'w 0x186 0x4381d0; w4 0x186 0x4300c0; w 0x38e 0';
  const rules = (options) => checkScript(`haswell ${options}`, script).json.map(({ rule }) => rule);
  expect(rules('--ignore state-not-restored')).toEqual(['erratum-exposed:ht-leak', 'write-to-read-only']);
  expect(rules('--ignore Erratum-Exposed,state-not-restored --ignore write-to-read-only')).toEqual(['faulting-access']);
});

test('-o writes the findings to a file, and never over the input', () => {
  const [path, output] = [wrongCounter(), save('findings.jsonl', '')];
  expect(pmulab('check -j -o', output, path)).toMatchObject({ status: 1, out: [] });
  expect(JSON.parse(readFileSync(output, 'utf8')).line).toBe(3);
  expect(pmulab('check -o', path, path).status).toBe(2);
  expect(readFileSync(path, 'utf8')).toBe(WRONG_COUNTER);
});

test('what was found before a bad line is still printed', () => {
  const { status, out, err } = pmulab('check', save('bad.sh', `${WRONG_COUNTER}wrsmr 0x186 0\n`));
  expect([status, out.length]).toEqual([2, 4]);
  expect(err).toEqual([expect.stringMatching(/bad.sh:5: unknown command 'wrsmr'; did you mean 'wrmsr'/)]);
});

test.each([
  ['', () => save('a.sh', 'rdmsr 0x10'), /--machine is required/],
  ['', () => save('a.txt', 'x-1 [000] d... 1.000001: write_msr: 38f, value 0\n'), /give --machine/],
  ['--machine zen5', () => '/no/such/file', /cannot read \/no\/such\/file/],
  ['--ignore merge-ordre', wrongCounter, /unknown rule 'merge-ordre'; did you mean 'merge-order'/],
  ['-e cycels', wrongCounter, /did you mean 'cycles'/],
  ['--period 0', wrongCounter, /--period: the period must be at least 1/],
  ['--fault lockdown', () => traceOf('zen5', 'r 0x10'), /--fault is for a script/],
])('bad usage is status 2 and one message: %s %#', (options, file, message) => {
  expect(pmulab(`check ${options}`, file())).toMatchObject({
    status: 2,
    out: [],
    err: [expect.stringMatching(message)],
  });
});

test('the library finds what the command does', () => {
  expect(checkFile(wrongCounter())).toEqual(pmulab('check -j', wrongCounter()).json);
  expect(checkFile(save('b.sh', 'wrmsr 0x30a 0'), { machine: 'skylake', faults: ['nmi-watchdog'] })).toMatchObject([
    { rule: 'overwrote-foreign-counter' },
  ]);
  expect(() => checkFile(wrongCounter(), { ignored: [] })).toThrow("did you mean 'ignore'");
});

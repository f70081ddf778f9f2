import { createMachine } from '../../index';
import { readLines } from '../../base/input/text-file';
import { scratchFolder } from '../support/cli';
import { after, oneCpu, refusal } from './support';

const save = scratchFolder();
const file = (content, name = 'file.yaml') => save(name, content);
const workloadError = (workload) => refusal(() => createMachine(oneCpu, { workload }));

describe('machine files', () => {
  test('override their preset, and keep the rest of it', () => {
    const path = file('extends: zen5\nsockets: 2\ncores: 3\nsmt: false\noffline: 0,4\nclocks: { core: 2GHz }\n');
    const machine = after('1us', {}, path);
    expect(machine.bus.onlineCpus()).toEqual([1, 2, 3, 5]);
    expect(['cycles', 'tsc', 'umc_mem_clk'].map((event) => machine.trueCount(event))).toEqual([
      8000n,
      12_000n,
      72_000n,
    ]);
  });

  test.each([
    ['extends: zen5\nsocket: 2', /:2:1: .*did you mean 'sockets'/],
    ['# mine\nextends: zen55', /:2:1: .*did you mean 'zen5'/],
    ['extend: zen5', /:1:1: .*did you mean 'extends'/],
    ['cores: 2', /:1:1: .*must name the preset/],
    ['extends: zen5\n\ncores: 0', /:3:1: cores: must be at least 1/],
    ['extends: zen5\nclocks:\n  tsc: 3GHz\n  core: 3', /:4:3: clocks.core: .*GHz/],
    ['extends: zen5\noffline: 32', /:2:1: offline: .*32/],
    ['extends: zen5\noffline: 0-31', /:2:1: .*at least one CPU/],
    ['extends: zen5\ncores: 2\nCores: 3', /:3:1: .*given twice/],
    ['extends: zen5\ncomplexes: 1\ncores: 17', /:2:1: .*17 cores do not fit/],
    ['extends: zen5\ncomplexes: [4, 8]\ncores: 16', /:2:1: .*hold 12 cores, and a socket has 16/],
    ['extends: zen5\ncomplexes: [4, 17]', /:2:1: .*at most 16 cores/],
    ['extends: zen5\ncomplexes: [4, 0]', /:2:1: .*at least 1/],
    ['extends: zen5\ncomplexes: []', /:2:1: .*1 to 16 complexes/],
    ['extends: zen5\ncores: 257', /:2:1: .*257 cores do not fit/],
    ['extends: zen5\nversion: 2', /:2:1: .*format version 1/],
    ['extends: zen5\n\tcores: 2', /:2:\d+: not valid YAML/],
    ['extends: zen5\n---\ncores: 2', /:2:1: a second document/],
    ['{"extends": "zen5", "smt": "maybe"}', /:1:21: smt: /],
  ])('%j is refused at its place', (text, message) => {
    const path = file(text);
    const said = refusal(() => createMachine(path));
    expect(said.slice(0, path.length)).toBe(path);
    expect(said).toMatch(message);
  });

  test('a missing file is named', () => {
    expect(refusal(() => createMachine('./absent.yaml'))).toMatch(/cannot read .\/absent.yaml: no such file/);
  });
});

describe('workload files', () => {
  test.each([
    ['ipc: 1\nmemory:\n  reed: 1GB/s', /:3:3: .*did you mean 'read'/],
    ['events:\n  ex_ret_brn: 1\n  ex_ret_instrr: 1', /:3:3: .*did you mean 'ex_ret_instr'/],
    ['phases:\n  - duration: 1ms\n  - duration: 5', /:3:5: phases\[1\].duration: .*no unit/],
    ['events:\n  cycles: [1, 0.5]', /:2:3: .*cycle 1 of the pattern/],
    ['ipc: 1,5', /:1:1: .*decimal point/],
    ['ipc:', /:1:1: .*missing/],
    ['ipc: .nan', /:1:1: .*not a number/],
    ['- ipc: 1', /:1:1: expected a mapping/],
  ])('%j is refused at its place', (text, message) => expect(workloadError(file(text))).toMatch(message));

  test('a decimal keeps every digit', () => {
    const machine = after({ cycles: 10n ** 20n }, file('ipc: 0.33333333333333333333'));
    expect(machine.trueCount('instructions')).toBe(33_333_333_333_333_333_333n);
  });

  const clean = 'ipc: 1.5\nring: kernel\nmemory:\n  read: 6.4GB/s\nevents:\n  ex_ret_brn: [0, 1]\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  test.each([
    ['a clean file', clean],
    ['CRLF', clean.replaceAll('\n', '\r\n')],
    ['CR', clean.replaceAll('\n', '\r')],
    ['a byte-order mark', `\ufeff${clean}`],
    ['UTF-16LE', utf16(`\ufeff${clean.replaceAll('\n', '\r\n')}`)],
    ['UTF-16BE', utf16(`\ufeff${clean}`).swap16()],
    ['capitals', clean.toUpperCase()],
    ['no-break spaces', clean.replaceAll(' ', '\u00a0')],
    ['document markers', `---\n${clean}...\n`],
    ['JSON', '{\n\t"ipc":1.5,"ring":"kernel","memory":{"read":"6.4GB/s"},\n\t"events":{"ex_ret_brn":[0,1]}}'],
  ])('%s gives the same counts', (_, content) => {
    const machine = after('1us', file(content));
    const counts = ['instructions:k', 'umc_cas_cmd.rd', 'branches'].map((event) => machine.trueCount(event));
    expect(counts).toEqual([4500n, 100n, 1500n]);
  });

  test.each([utf16(clean), utf16(clean).swap16()])('UTF-16 without a mark is refused, whole or by lines', (bytes) => {
    const advice = /has NUL characters; save it as UTF-8, or as UTF-16 with a byte-order mark/;
    expect(workloadError(file(bytes))).toMatch(advice);
    expect(() => [...readLines(file(bytes))]).toThrow(advice);
  });

  test('CRLF and UTF-16 leave the place of an error as it is', () => {
    expect(workloadError(file(utf16('\ufeffipc: 1\r\nmemory:\r\n  reed: 1GB/s')))).toMatch(/:3:3: /);
  });
});

describe('limits', () => {
  const ones = (length) => Array(length).fill(1);

  test('64 sockets and 8,192 CPUs', () => {
    const sized = (sockets, cores) => () => createMachine({ extends: 'zen5', sockets, cores });
    expect(sized(64, 64)().bus.onlineCpus()).toHaveLength(8192);
    expect(refusal(sized(65, 1))).toMatch(/limit of 64/);
    expect(refusal(sized(64, 65))).toMatch(/limit of 8,192/);
    expect(refusal(sized(1, 10 ** 15))).toMatch(/limit of 8,192/);
  });

  test('16 MiB in a file', () => {
    const padded = (bytes) => file('ipc: 2\n#'.padEnd(bytes, 'x'));
    expect(after('1us', padded(2 ** 24)).trueCount('instructions')).toBe(6000n);
    expect(workloadError(padded(2 ** 24 + 1))).toMatch(/limit of 16 MiB/);
  });

  test('65,536 cycles in a pattern, or in a joint period', () => {
    expect(after('1us', { events: { branches: ones(65_536) } }).trueCount('branches')).toBe(3000n);
    expect(workloadError({ events: { branches: ones(65_537) } })).toMatch(/limit of 65,536/);
    expect(after('1us', { events: { r129: ones(256), r229: ones(255) } }).trueCount('r329:c=2')).toBe(3000n);
    expect(workloadError({ events: { r129: ones(256), r229: ones(257) } })).toMatch(/'r129', 'r229'.*65,536/);
  });

  test('64 levels of nesting', () => {
    const nested = (levels) => workloadError(file(`ipc: ${'['.repeat(levels - 1)}1${']'.repeat(levels - 1)}`));
    expect(nested(64)).toMatch(/expected a single value/);
    for (const levels of [65, 100_000]) expect(nested(levels)).toMatch(/limit of 64 levels/);
  });

  test('64 KiB in an event string or a line', () => {
    expect(refusal(() => createMachine(oneCpu).trueCount('x'.repeat(65_537)))).toMatch(/limit of 64 KiB/);
    const lengths = (bytes) => [...readLines(file(`a\r\n${'x'.repeat(bytes)}\r\nb`))].map(({ text }) => text.length);
    expect(lengths(65_536)).toEqual([1, 65_536, 1]);
    expect(refusal(() => lengths(65_537))).toMatch(/:2: .*limit of 64 KiB/);
  });
});

test('a pattern far past its limit is refused at the place where it passes it, not read whole', () => {
  const path = file(`events:\n  ex_ret_instr: [${'1,'.repeat(4e6)}]`);
  expect(() => createMachine('zen5', { workload: path })).toThrow(/:2:131\d{3}: .* limit of 65,536/);
});

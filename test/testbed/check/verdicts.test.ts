// What a check concludes as a whole: its exit status, what it covered, and what it says of requests and of the model's gaps.
import { createMachine } from '../../../index';
import { checkFile, watch } from '../../../testbed';
import { pmulab } from '../../support/cli';
import { checkScript, failuresIn, runScript, save } from './support';

const findingsOf = (rule, { json }) => json.filter((finding) => finding.rule === rule);

describe('--fail-on', () => {
  const scripts = { note: 'w 0xc0010200 0x4300c0', warning: 'w 0xc0000302 0', error: 'w 0xc0000300 1' };
  test.each([
    ['', [0, 1, 1]],
    ['--fail-on warning', [0, 1, 1]],
    ['--fail-on error', [0, 0, 1]],
    ['--fail-on never', [0, 0, 0]],
  ])("'%s' gives a note, a warning and an error the statuses %j", (option, statuses) => {
    expect(Object.values(scripts).map((script) => checkScript(`zen5 ${option}`.trim(), script).status)).toEqual(
      statuses,
    );
  });

  test('another word is refused', () => {
    const { status, err } = pmulab('check --machine zen5 --fail-on note', save('a.sh', 'rdmsr 0x10'));
    expect([status, err.join()]).toEqual([2, expect.stringContaining('error, warning, never')]);
  });
});

describe('repeats', () => {
  test('one mistake on several CPUs, lines and counters is one finding, at its first line', () => {
    const script = 'r 0x10; w 0xc0010200 0x4300fe; w1 0xc0010200 0x4300fe; wrmsr -a 0xc0010202 0x4300fe';
    expect(findingsOf('unknown-event', checkScript('zen5', script))).toMatchObject([{ line: 2, repeats: 3 }]);
  });

  test('different values and different missing addresses stay apart', () => {
    const { json } = checkScript('zen5', 'w 0xc0010200 0x4300fe; w 0xc0010202 0x4300fd; r 0x1234; r 0x1235');
    expect(failuresIn({ json }).map(({ line, repeats }) => [line, repeats])).toEqual(
      [1, 2, 3, 4].map((line) => [line, undefined]),
    );
  });

  test('the text says how often', () => {
    const { out } = pmulab('check --machine zen5', save('a.sh', 'wrmsr 0xc0000302 0\n'.repeat(250)));
    expect([out[1], out.at(-1)]).toEqual(['    repeats:  250 times in all, of which this is the first', '1 warning']);
  });
});

describe('what a check covered', () => {
  test('is its last line on standard error', () => {
    expect(checkScript('zen5', 'r 0x10; w 0xc0010201 0; r 0x10').err).toEqual(['pmulab: checked 2 reads and 1 write']);
  });

  test("counts perf's writes apart, and leaves other owners out", () => {
    const machine = createMachine('skylake', { faults: ['nmi-watchdog'] });
    const checker = watch(machine);
    machine.busFor('perf').writeMsr(0, 0xc1, 0n);
    machine.bus.readMsr(0, 0x1b);
    expect(checker.coverage()).toEqual({ reads: 1, writes: 0, unmodelled: 1, perfWrites: 1 });
  });

  test.each([
    ['an empty file', () => save('a.sh', '')],
    ['a script that only waits', () => save('a.sh', '# nothing\nsleep 1\n')],
    ['a kernel log without MSR events', () => save('a.txt', '# tracer: nop\n')],
    [
      "a trace with only the watchdog's accesses",
      () => {
        const trace = save('a.jsonl', '');
        runScript('zen5 --fault nmi-watchdog', 'sleep 1', '--trace', trace);
        return trace;
      },
    ],
  ])('%s is an error, whatever --fail-on says', (_, file) => {
    const { status, out, err } = pmulab('check --machine zen5 --fail-on never', file());
    expect([status, out, err.at(-1)]).toEqual([2, [], expect.stringContaining('nothing to check')]);
    expect(() => checkFile(file(), { machine: 'zen5' })).toThrow('nothing to check');
  });
});

test('a failed probe for a missing MSR does not excuse a later mistake', () => {
  const script = 'r 0x1234; w 0xc1 0; w 0x186 0x43003c; sleep 1; r 0xc2';
  expect(findingsOf('read-of-unprogrammed-counter', checkScript('skylake', script))).toMatchObject([
    { severity: 'warning' },
  ]);
});

test('reading only some boxes is a warning if the total was requested', () => {
  const script =
    'w 0x700 0x2000000000000000; w 0xe08 0; w 0xe01 0x40015b; w 0xe18 0; w 0xe11 0x40015b; sleep 1; r 0xe08; r 0xe18';
  const severities = (on) => findingsOf('boxes-never-read', checkScript(on, script)).map(({ severity }) => severity);
  expect(['skylake-sp', 'skylake-sp -e UNC_CHA_IMC_WRITES_COUNT.FULL'].map(severities)).toEqual([
    ['note'],
    ['warning'],
  ]);
});

describe('a request that no counter serves', () => {
  const RULE = 'programmed-differs-from-requested';
  const cha = (control) => `w 0x700 0x2000000000000000; w 0xe08 0; w 0xe01 ${control}; sleep 1; r 0xe08`;
  const cycles = 'w 0xc1 0; w 0x186 0x43003c; sleep 1; r 0xc1';

  test.each([
    [
      'skylake-sp -e UNC_CHA_IMC_WRITES_COUNT.FULL',
      cha('0x400159'),
      3,
      /counts UNC_CHA_IMC_READS_COUNT.NORMAL instead/,
    ],
    ['skylake-sp -e uncore_cha_3/event=0x5b,umask=1/', cha('0x40015b'), 3, /not in uncore_cha_3/],
    ['skylake-sp -e UNC_CHA_IMC_WRITES_COUNT.FULL', cha('0x15b'), 5, /no counter is enabled with/],
    ['skylake -e cycles,branches', cycles, 4, /no counter is enabled with 'branches'$/],
    ['skylake --period 1000', cycles, 4, /no counter is both preloaded and set to interrupt/],
  ])('is an error: %s', (on, script, line, message) => {
    expect(findingsOf(RULE, checkScript(on, script))).toMatchObject([
      { severity: 'error', line, message: expect.stringMatching(message) },
    ]);
  });

  test.each([
    ['note', 'an access fails before it has run', 'r 0xc1; w 0x38e 1; w 0x186 0'],
    ['error', 'it runs before an access fails', 'r 0xc1; sleep 1; r 0xc1; w 0x38e 1'],
    ['error', 'no access fails', 'r 0xc1; w 0x186 0'],
  ])('a counter with other rings than the request is a %s if %s', (severity, _, rest) => {
    const checked = checkScript('skylake -e cycles:k', `w 0xc1 0; w 0x186 0x43003c; ${rest}`);
    expect(findingsOf(RULE, checked)).toMatchObject([{ severity, line: 2 }]);
  });

  test.each([
    ['skylake-sp -e UNC_CHA_IMC_WRITES_COUNT.FULL', cha('0x40015b')],
    ['skylake-sp -e uncore_cha_0/event=0x5b,umask=1/', cha('0x40015b')],
    ['skylake -e cycles,msr/tsc/', cycles],
  ])('is not reported once it is served: %s', (on, script) =>
    expect(findingsOf(RULE, checkScript(on, script))).toEqual([]),
  );

  test('is not reported if perf programmed it', () => {
    const machine = createMachine('skylake');
    const checker = watch(machine, { events: ['branches'] });
    machine.busFor('perf').writeMsr(0, 0x186, 0x4300c4n);
    expect(checker.end()).toEqual([]);
  });

  test('is a note if the software was refused, and may have said so', () => {
    const machine = createMachine('skylake', { faults: ['lockdown'] });
    const checker = watch(machine, { events: ['branches'] });
    expect(() => machine.bus.writeMsr(0, 0x186, 0x4300c4n)).toThrow('EPERM');
    expect(findingsOf(RULE, { json: checker.end() })).toMatchObject([{ severity: 'note' }]);
  });
});

describe('a value that is no event', () => {
  // The fabric's event 0x5F with the mask 0x7FE counts the reads of DRAM channel 1.
  test.each([
    ['a fabric event on the core', 'w 0xc0010200 0x743fe5f', /another unit: \S+dram_1 on amd_df$/],
    ["a fabric event without its mask's upper bits", 'w 0xc0010240 0x40fe5f', /dram_1 in another layout.*0x700fe5f$/],
    ['a core event on the L3', 'w 0xc0010230 0x4000c0', /another unit: ex_ret_instr on cpu/],
  ])('%s is explained by this part, and is no mere note', (_, script, message) => {
    expect(findingsOf('unknown-event', checkScript('zen5', script))).toMatchObject([
      { severity: 'warning', message: expect.stringMatching(message) },
    ]);
  });

  test('a mask that is not split as the unit splits it is explained as that', () => {
    const [finding] = findingsOf('reserved-bit-set', checkScript('zen5', 'w 0xc0010240 0x47fe5f'));
    expect(finding.message).toMatch(/dram_1 in another layout/);
  });

  test('stat gives the same explanation for a raw code, and none for an event', () => {
    const { err } = pmulab('stat --machine zen5 -e r743fe5f,r00c0,cycles');
    expect(err.filter((line) => line.includes('warning'))).toEqual([
      expect.stringMatching(/'r743fe5f'.*another unit: \S+dram_1 on amd_df$/),
    ]);
  });
});

describe('what the real processor has and the model lacks', () => {
  const CBO = 'w 0x391 0; w 0x700 0x408f34; w 0x706 0; w 0x391 0x2000000f; sleep 0.1; w 0x391 0; r 0x706';

  test.each([
    [() => 'haswell', CBO, /0x391 for the uncore counters/],
    [() => 'skylake-sp', 'w 0xc8f 0; w 0xc8d 1; r 0xc8e', /0xc8f/],
    [() => 'zen5', 'r 0xc0000200; w 0xc0000200 0', /PQoS/],
  ])('is accepted, and is one note %#', (machine, script, message) => {
    expect(checkScript([machine()], script)).toMatchObject({
      status: 0,
      json: [{ rule: 'not-modelled', severity: 'note', line: 1, message: expect.stringMatching(message) }],
    });
  });

  test.each([
    ['skylake', 'w 0xc8f 0'],
    ['haswell', 'w 0xe01 0x400000'],
    ['haswell-e', 'w 0x391 0'],
    ['bonnell', 'w 0x700 0'],
    ['sandybridge', 'w 0x1a7 0x67f800001'],
  ])('what a real %s lacks is still an error: %s', (machine, script) => {
    expect(failuresIn(checkScript(machine, script)).map(({ severity }) => severity)).toContain('error');
  });

  test('run warns once that the uncore counts nothing', () => {
    expect(runScript('haswell', CBO)).toMatchObject({
      status: 0,
      out: ['0'],
      err: [expect.stringMatching(/not modelled/)],
    });
  });

  test('a value is stored for each thread, or for the socket in the uncore, and is part of a snapshot', () => {
    const machine = createMachine('haswell-e');
    const { bus } = machine;
    const before = machine.snapshot();
    const read = () => [0xc8f, 0xe01].flatMap((address) => [0, 1].map((cpu) => bus.readMsr(cpu, address)));
    for (const address of [0xc8f, 0xe01]) bus.writeMsr(0, address, 5n);
    const after = machine.snapshot();
    machine.restore(before);
    expect(read()).toEqual([0n, 0n, 0n, 0n]);
    machine.restore(after);
    expect(read()).toEqual([5n, 0n, 5n, 5n]);
  });
});

// Traffic with no model behind it: a kernel's log, and a bus that is watched from outside.
import { createMachine, openDriver } from '../../../index';
import { SimulatedMachine } from '../../../sim';
import { watch, watchBus } from '../../../testbed/check/watch';
import { pmulab } from '../../support/cli';
import { failuresIn, save } from './support';

/** `w 186 4300c0` or `r 38e 1`, as ftrace prints it. A `-` is ten milliseconds. */
function ftrace(text, cpu = 0) {
  let micros = 0;
  const names = { w: 'write_msr', r: 'read_msr', p: 'rdpmc' };
  const lines = text.split(/\s*;\s*/).flatMap((step) => {
    micros += step === '-' ? 10_000 : 1;
    const [kind, address, value, fault] = step.split(' ');
    const stamp = `perf-1234 [${String(cpu).padStart(3, '0')}] d..1. ${(100 + micros / 1e6).toFixed(6)}`;
    return step === '-' ? [] : [`${stamp}: ${names[kind]}: ${address}, value ${value}${fault ? ' #GP' : ''}\n`];
  });
  return save('ftrace.txt', lines.join(''));
}

const checkLog = (machine, ...log) => pmulab(`check -j --machine ${machine}`, ftrace(...log));
const named = (result) => failuresIn(result).map(({ rule, line }) => `${line} ${rule}`);

// The order of Linux's own writes: start, two runs of the handler, stop.
const INTEL_HANDLER = 'w 38f 0; r 38e 1; w 390 1; p 0 5; w 4c1 fffffff0bdc5; r 38e 0; w 38f 70000000f; w 834 400';
const AMD_HANDLER =
  'w c0000301 0; r c0000300 1; p 0 5; w c0010201 fffffff0bdc5; w c0010203 ffff; w c0000302 ffffffffffffffff; w c0000301 3f';
const LINUX = [
  [
    'skylake',
    `w 38f 0; w 1a6 10001; w 4c1 fffffff0bdc0; w 186 5301b7; r 38d b0; w 38d bb; w 38f 70000000f; w 6e0 123; -; ${INTEL_HANDLER}; -; ${INTEL_HANDLER}; r 48 0; w 38f 0; w 186 1301b7; p 0 fffffff0cdc0; w 38f 70000000f`,
  ],
  [
    'zen5',
    `w c0000301 0; w c0010201 fffffff0bdc0; w c0010203 ffff; w c0010202 f004000ff; w c0010200 530f03; w c0000301 3f; -; ${AMD_HANDLER}; -; ${AMD_HANDLER}; w c0010200 130f03; w c0010202 0; p 0 fffffff0cdc0`,
  ],
];

test.each(LINUX)("Linux's own traffic on %s passes, wherever the log starts", (machine, log) => {
  const steps = log.split('; ');
  for (const start of steps.keys())
    expect([start, named(checkLog(machine, steps.slice(start).join('; ')))]).toEqual([start, []]);
});

test.each([
  ['skylake', 'w 186 4004300c0 #GP', '1 reserved-bit-set'],
  ['skylake', 'w 38e 1 #GP', '1 write-to-read-only'],
  ['skylake', 'w 186 4300c0 #GP', '1 faulting-access'],
  ['skylake', 'w c0010200 4300c0', '1 address-belongs-to-other-model'],
  ['skylake', 'w c1 80000000', '1 legacy-write-sign-extended'],
  ['skylake', 'w 38f 0; w 186 4300c0; -; r c1 0', '2 enabled-but-frozen'],
  ['skylake', 'r 10f 0; w 189 4300c0', '2 erratum-exposed:tfa-pmc3'],
  ['skylake', 'w 186 4300c0; -; r 186 53003c; -; r c1 5', '2 config-changed-under-driver'],
  ['zen5', 'w c0010201 0; w c0010200 430f03; -; r c0010201 5', '2 large-event-without-merge'],
  ['skylake', 'r 186 43003c; w 186 4300c0', '2 overwrote-foreign-counter'],
  ['skylake', 'r 38d b0; w 38d 3', '2 overwrote-foreign-counter'],
  ['zen5', 'r c0010801 1ffffffffffff', '1 counter-saturated'],
  ['skylake-sp', 'w 700 8000000000000000', '1 left-frozen-at-exit'],
  ['skylake-sp', 'r 701 8000000000; w 701 80', '2 cleared-bit-that-was-not-set'],
  ['skylake-sp', 'w e08 0; w e01 400000; -; r e08 0', '3 enabled-but-frozen'],
])('a log from %s shows its mistake: %s', (machine, log, finding) => {
  expect(named(checkLog(machine, log))).toEqual([finding]);
});

test('a log from a larger machine than the description is checked all the same', () => {
  const { json } = checkLog('skylake', 'w 186 4000c0', 100);
  expect(json.map(({ rule, severity }) => `${severity} ${rule}`)).toEqual([
    'note access-to-offline-cpu',
    'error no-privilege-level',
  ]);
});

test('after lost events, no finding relies on what was known before', () => {
  const line = (text) => `x-1 [000] d... 1.000001: ${text}\n`;
  const log = (middle) =>
    save(
      'lost.txt',
      line('write_msr: 38f, value 0') + middle + line('write_msr: 186, value 4300c0') + line('read_msr: c1, value 5'),
    );
  expect(pmulab('check --machine skylake', log('')).status).toBe(1);
  expect(pmulab('check --machine skylake', log('CPU:0 [LOST 12 EVENTS]\n')).status).toBe(0);
});

describe('on a live machine', () => {
  const rulesOf = (findings) => findings.filter(({ severity }) => severity !== 'note').map(({ rule }) => rule);

  test('a finding comes with its access, and the stream completes at the end', () => {
    const machine = new SimulatedMachine('zen5');
    const [checker, heard] = [watch(machine), []];
    checker.findings.subscribe({
      next: ({ rule, line }) => heard.push([rule, line]),
      complete: () => heard.push('end'),
    });
    machine.bus.readMsr(0, 0xc0010200);
    machine.bus.writeMsr(0, 0xc0000300, 1n);
    expect(heard).toEqual([['write-to-read-only', 2]]);
    expect(checker.end()).toEqual(checker.end());
    expect(heard).toEqual([['write-to-read-only', 2], 'end']);
  });

  test('it starts from the state that the machine is in', () => {
    const machine = new SimulatedMachine('skylake', { faults: ['nmi-watchdog'] });
    machine.advance('1ms');
    machine.faults.switchWatchdog(false);
    machine.bus.writeMsr(0, 0x38f, 0n);
    const checker = watch(machine);
    machine.bus.writeMsr(0, 0x38d, 0x30n);
    machine.advance('1ms');
    expect(rulesOf(checker.end())).toEqual(['enabled-but-frozen']);
  });

  test("perf and the program clash both ways, and perf's own accesses are never reported", () => {
    const machine = new SimulatedMachine('skylake');
    const [checker, perf] = [watch(machine), machine.busFor('perf')];
    perf.writeMsr(0, 0x186, 0x4000een);
    machine.advance('1ms');
    machine.rdpmc(0, 0);
    expect(checker.found()).toEqual([]);
    machine.bus.writeMsr(0, 0x186, 0x4300c0n);
    machine.bus.writeMsr(1, 0x186, 0x4300c0n);
    perf.writeMsr(1, 0x186, 0x53003cn);
    machine.advance('1ms');
    const findings = checker.end().filter(({ severity }) => severity !== 'note');
    expect(findings.map(({ rule, message }) => [rule, /perf/.test(message)])).toEqual([
      ['overwrote-foreign-counter', true],
      ['config-changed-under-driver', true],
    ]);
  });

  test("a program's own nanoseconds are no waits", () => {
    const machine = new SimulatedMachine('zen5');
    const checker = watch(machine);
    const steps = [
      [0xc0000301, 1n],
      [0xc0010202, 0xf004000ffn],
      [0xc0010200, 0x430f03n],
      [0xc0000301, 3n],
    ];
    for (const [index, [msr, value]] of steps.entries()) {
      machine.advance({ ns: index === 3 ? 700 : 1 });
      machine.bus.writeMsr(0, msr, value);
    }
    expect(rulesOf(checker.end())).toEqual([]);
  });

  test('a freeze that the software was not let near is not its fault', () => {
    const findingsIf = (tries) => {
      const machine = new SimulatedMachine(
        { extends: 'skylake-sp', cores: 1 },
        { faults: ['left-frozen', 'fail-access=4'] },
      );
      const checker = watch(machine);
      machine.bus.writeMsr(0, 0xe01, 0x400000n);
      machine.advance('1ms');
      for (const msr of [0xe01, 0xe01]) machine.bus.readMsr(0, msr);
      expect(() => machine.bus.readMsr(0, tries ? 0x700 : 0xe02)).toThrow('EIO');
      machine.bus.readMsr(0, 0xe08);
      return rulesOf(checker.end());
    };
    expect([findingsIf(true), findingsIf(false)]).toEqual([[], ['enabled-but-frozen']]);
  });

  test('any bus can be watched, with only its traffic to go by', () => {
    const machine = createMachine('zen5', { faults: ['firmware-counter', 'dirty-start'] });
    const checker = watchBus(machine.bus, 'zen5');
    const measurement = openDriver(checker.bus).start({
      events: ['instructions', 'fp_ret_sse_avx_ops.all'],
      cpus: [0],
    });
    machine.advance('1ms');
    measurement.stop();
    expect(rulesOf(checker.found())).toEqual([]);
    const taken = [0, 1, 2, 3, 4, 5]
      .map((n) => 0xc0010200 + 2 * n)
      .find((msr) => checker.bus.readMsr(1, msr) & 0x400000n);
    checker.bus.writeMsr(1, taken, 0n);
    expect(rulesOf(checker.end())).toEqual(['overwrote-foreign-counter', 'state-not-restored']);
  });
});

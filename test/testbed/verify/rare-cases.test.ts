import { pmulabDriver } from '../../../testbed';
import { caseRunner } from '../../../testbed/verify/run-case';

const run = caseRunner(pmulabDriver, 100_000);
const small = (preset) => ({ extends: preset, sockets: 1, cores: 1, smt: true });
const plain = {
  workload: 'mixed',
  seed: 1,
  headStartNs: 0n,
  patience: 1000,
  operations: [{ kind: 'advance', ns: 1_000_000n }],
};

/** A short campaign would seldom meet these. Each is tried at every place where its fault can fall. */
test.each([
  [
    'a write to half of a wide control is dropped',
    'skylake-sp',
    ['UNC_M_CAS_COUNT.RD', 'UNC_UPI_RxL_FLITS.DATA'],
    'drop-write',
  ],
  ["a fixed counter's event is on a general one", 'skylake', ['CPU_CLK_UNHALTED.THREAD_ANY', 'cycles'], 'fail-access'],
])('our driver passes when %s', (_, preset, events, fault) => {
  const machine = { ...small(preset), ...(preset === 'skylake-sp' && { sockets: 2, links: 1, channels: 1 }) };
  const others = preset === 'skylake' ? ['nmi-watchdog'] : [];
  for (let place = 1; ; place++) {
    const faults = [...others, `${fault}=${place}`];
    const { trial, violated } = run({ ...plain, machine, faults, request: { events, cpus: [0] } });
    expect({ faults, violated }).toEqual({ faults, violated: undefined });
    if (!trial.machine.faults.triggered.has(fault)) return expect(place).toBeGreaterThan(10);
  }
});

test('our driver passes when it gives up after it has started a counter of cycles for itself', () => {
  const request = { events: ['cycles:k'], cpus: [0, 1, 3] };
  const outcomes = [120, 125, 130, 135, 140].map((place) =>
    run({ ...plain, machine: small('alderlake'), faults: ['allowlist', `fail-access=${place}`], request }),
  );
  expect(outcomes.flatMap(({ violated }) => violated ?? [])).toEqual([]);
  expect(outcomes.some(({ trial }) => trial.calls[0].thrown)).toBe(true);
});

test('our driver passes when it leaves a global enable to the program that took its counter', () => {
  const faults = ['left-frozen', 'allowlist', 'foreign-rewrite'];
  const { trial, violated } = run({
    ...plain,
    machine: small('broadwell'),
    faults,
    request: { events: ['instructions:u'], cpus: [0] },
  });
  expect([violated, trial.machine.faults.triggered.size]).toEqual([undefined, 3]);
});

test('our driver passes when an enable is lost where a freeze would clear it too', () => {
  const request = { events: ['instructions'], cpus: [0], period: 10n ** 9n, freeze: true };
  const operations = [{ kind: 'advance', ns: 100_000_000n }];
  const faults = ['lost-enable=100us', 'foreign-nmi'];
  const { trial, violated } = run({ ...plain, machine: small('westmere-sp'), faults, request, operations });
  expect([violated, trial.machine.faults.triggered.size]).toEqual([undefined, 2]);
});

test('our driver passes when a stray NMI makes it read an uncore that was frozen from outside', () => {
  const request = { events: ['UNC_M_RD_CAS_RANK5.ALLBANKS'], cpus: [0], period: 1n };
  const operations = [{ kind: 'advance', ns: 200_000n }];
  const faults = ['lost-enable=140689ns', 'foreign-nmi'];
  const { trial, violated } = run({ ...plain, machine: small('skylake-sp'), faults, request, operations });
  expect([violated, trial.machine.faults.triggered.size]).toEqual([undefined, 2]);
});

test('our driver passes when it leaves out of a sum a CPU that was gone before the event was added', () => {
  const request = { events: ['cycles'], cpus: [0, 1], per: 'socket' };
  const operations = [...plain.operations, { kind: 'add', event: 'instructions' }, ...plain.operations];
  const { trial, violated } = run({
    ...plain,
    machine: small('skylake'),
    faults: ['cpu-offline=0'],
    request,
    operations,
  });
  expect([violated, trial.machine.faults.offline]).toEqual([undefined, [0]]);
});

test("our driver passes when a write was refused, and a core's filter goes offline with its only CPU", () => {
  const request = { events: ['cycles', 'OFFCORE_RESPONSE.SW_PREFETCH.ANY_RESPONSE'], cpus: [1] };
  const { trial, violated } = run({ ...plain, machine: 'goldmont', faults: ['allowlist', 'cpu-offline=1'], request });
  expect([violated, trial.machine.faults.triggered.size]).toEqual([undefined, 2]);
});

test("our driver passes when the CPU that takes the client uncore's interrupts goes offline", () => {
  const events = ['UNC_ARB_TRK_OCCUPANCY.ALL'];
  const request = { events, cpus: [0], period: 600_000n, freeze: true, poll: '400us' };
  const { trial, violated } = run({ ...plain, machine: 'skylake', faults: ['cpu-offline=0@100us'], request });
  expect([violated, trial.calls.at(-1).results[0].missed]).toEqual([undefined, expect.stringContaining('offline')]);
});

test('our driver passes when a poll comes between a freeze and its late interrupt', () => {
  const request = { events: ['UNC_CLOCK.SOCKET'], cpus: [0], period: 1n, freeze: true, poll: '3us' };
  const operations = [{ kind: 'advance', ns: 20_000n }];
  expect(run({ ...plain, machine: 'skylake', faults: ['late-pmi=5us'], request, operations }).violated).toBeUndefined();
});

test('our driver passes wherever in its slow start the uncore is frozen', () => {
  const request = { events: ['UNC_M_CLOCKTICKS'], cpus: [0] };
  const machine = { ...small('skylake-sp'), dimms: 2 };
  for (let us = 60; us < 150; us += 4) {
    const faults = ['access-time=1us', `lost-enable=${us}us`];
    const { violated } = run({ ...plain, machine, faults, request, operations: [] });
    expect({ faults, violated }).toEqual({ faults, violated: undefined });
  }
});

test('our driver passes when it never sees the socket whose only CPU has gone', () => {
  const machine = { extends: 'skylake-sp', sockets: 2, cores: 1, smt: false };
  const request = { events: ['UNC_M_CAS_COUNT.RD'], cpus: [1] };
  const { trial, violated } = run({ ...plain, machine, faults: ['cpu-offline=0@7ns'], headStartNs: 100n, request });
  expect([violated, trial.calls.at(-1).results[0].value > 0n]).toEqual([undefined, true]);
});

test('our driver reads no memory counter that it was not asked for, while the others move', () => {
  const request = { events: ['DRAM_IA_REQUESTS'], cpus: [0], poll: '1h' };
  const operations = [
    { kind: 'advance', ns: 20_000_000_000n },
    { kind: 'add', event: 'DRAM_DATA_READS' },
  ];
  expect(run({ ...plain, machine: 'coffeelake', faults: [], request, operations }).violated).toBeUndefined();
});

test('our driver starts no spare counter in a box that another owner has frozen', () => {
  const faults = ['foreign-rewrite', 'freeze-thaw=20804290ns+10398785ns'];
  const request = { events: ['UNC_U_CLOCKTICKS'], cpus: [0] };
  const operations = [{ kind: 'advance', ns: 40_000_000n }];
  const scenario = { ...plain, machine: 'icelake-sp', seed: 9941, patience: 3000, faults, request, operations };
  expect(run(scenario).violated).toBeUndefined();
});

test('our driver passes when the write that starts its spare counter of cycles is dropped', () => {
  const request = { events: ['cycles:c=2'], cpus: [0] };
  expect(
    run({ ...plain, machine: 'zen2', faults: ['drop-write=4'], request, operations: [] }).violated,
  ).toBeUndefined();
});

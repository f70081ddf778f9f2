import { openDriver } from '../../../index';
import { pmulabDriver, verifyDriver } from '../../../testbed';
import { rules } from '../../../testbed/check/rules';
import { buggyDrivers } from './buggy-drivers';
import { zen5Instructions } from './small-driver';

const everyRule = rules.map(({ name }) => name);

describe.each(Object.entries(buggyDrivers))('%s', (_, [property, driver, narrowing = {}]) => {
  test(`violates ${property}, with no help from the checker`, () => {
    const { failure } = verifyDriver({ ...driver(true), ignoreRules: everyRule }, { runs: 100, ...narrowing });
    expect(failure?.property).toBe(property);
  });

  test('passes once it is fixed', () => {
    const { failure, passed } = verifyDriver(driver(false), { runs: 16, ...narrowing });
    expect(failure && `${failure.message}\n${failure.script}`).toBeUndefined();
    expect(passed).toBe(16);
  });
});

/** Seven events for Zen 5's six counters, or fewer. */
const crowded = {
  machines: [{ extends: 'zen5', cores: 1, smt: false, umcs: 1 }],
  events: [
    'instructions',
    'cycles',
    'branches',
    'branch-misses',
    'ex_ret_ops',
    'cycles:u',
    'instructions:u',
    'branches:u',
    'ex_ret_ops:u',
  ],
  faults: [],
  maxDuration: '10ms',
};

/** Our own driver, with `change` applied to each count that it gives. */
const reporting = (change, supports = crowded) => ({
  supports,
  start(bus, request) {
    const measurement = openDriver(bus).start(request);
    let reads = 0n;
    const changed = ({ counts }) => counts.map((count) => ({ ...count, ...change(count, reads) }));
    return { read: () => (reads++, changed(measurement.read())), stop: () => changed(measurement.stop()) };
  },
});

const whenScaled = (change) => (count, reads) =>
  count.value !== undefined && count.runningNs < count.enabledNs ? change(count, reads) : {};

test.each([
  [
    'an estimate is shown as a count',
    'exact-count',
    ({ enabledNs, value }) => ({ runningNs: enabledNs, value: value + 1n }),
  ],
  ['a raw count is not scaled', 'honest-multiplexing', ({ rawValue }) => ({ value: rawValue })],
  ['the raw count is withheld', 'honest-multiplexing', () => ({ rawValue: undefined })],
  [
    'a turn is lost, and its time is not',
    'honest-multiplexing',
    ({ rawValue, enabledNs, runningNs }) => ({
      rawValue: rawValue / 2n,
      value: ((rawValue / 2n) * enabledNs) / runningNs,
    }),
  ],
  ['a counter ran for longer than the run', 'honest-multiplexing', ({ enabledNs }) => ({ runningNs: enabledNs + 1n })],
  [
    'a read costs an estimate',
    'reads-change-nothing',
    (_, reads) => (reads > 0n ? { value: undefined, reason: 'read' } : {}),
  ],
])('multiplexing: %s', (_, property, change) => {
  expect(verifyDriver(reporting(whenScaled(change)), { runs: 300 }).failure?.property).toBe(property);
});

test('multiplexing that is honest passes, and is reported as estimates', () => {
  const report = verifyDriver(
    reporting(() => ({})),
    { runs: 60 },
  );
  expect(report).toMatchObject({ passed: 60 });
  expect(report.estimated).toBeGreaterThan(0);
});

test.each([
  ['by a reason', reporting(() => ({ value: undefined, reason: 'not today' }))],
  ['by estimates', reporting(({ value, enabledNs }) => ({ rawValue: value, enabledNs: enabledNs + 1n, value }))],
  [
    'by throwing',
    zen5Instructions({
      program() {
        throw new Error('not today');
      },
    }),
  ],
])('a driver that always declines %s does not pass', (_, driver) => {
  expect(verifyDriver(driver, { workload: { cpus: 'none' } }).failure?.property).toBe('counts-when-it-can');
});

test('a unit that the machine lacks is not counted as 0', () => {
  const supports = { machines: [{ extends: 'zen5', cores: 1, umcs: 0 }], events: ['umc_mem_clk'], faults: [] };
  expect(
    verifyDriver(
      reporting(() => ({}), supports),
      { runs: 5 },
    ),
  ).toMatchObject({ passed: 5, declined: 5, counted: 0 });
  expect(verifyDriver(reporting(() => ({ value: 0n }), supports)).failure.message).toContain(
    'have no amd_umc counters',
  );
});

test('a breakdown may not lose a box', () => {
  const supports = { machines: ['zen5'], events: ['umc_mem_clk'], faults: [], breakdowns: ['box'] };
  const driver = {
    supports,
    start(bus, request) {
      const measurement = openDriver(bus).start(request);
      return { stop: () => measurement.stop().counts.slice(0, 11) };
    },
  };
  expect(verifyDriver(driver).failure.message).toMatch(/gave lines for .*amd_umc_9, not for .*amd_umc_11/);
});

test('when accesses take time, a driver that gives spans must be exact within them', () => {
  const supports = { ...crowded, events: ['cycles'], faults: ['access-time'] };
  const options = { faults: ['access-time'], workload: 'mixed', runs: 10 };
  const oneMore = (more) => reporting(({ value }) => ({ value: value + 1n, ...more }), supports);
  expect(verifyDriver(oneMore({ spans: undefined }), options).failure).toBeUndefined();
  expect(verifyDriver(oneMore({}), options).failure.message).toContain('within its spans');
});

test('when accesses take time, any driver must still be exact if the CPUs are halted at both ends', () => {
  const driver = reporting(({ value }) => ({ value: value + 1n, spans: undefined }), {
    ...crowded,
    events: ['cycles'],
    faults: ['access-time'],
    maxDuration: '1h',
  });
  expect(verifyDriver(driver, { faults: ['access-time'], runs: 30 }).failure.message).toContain('1 too many');
});

test('when accesses take time, an estimate is allowed after an `add` only if that may have needed the counter', () => {
  // On Knights Corner, only counter 0 can count the L2's events.
  const failureWith = (other, driver = pmulabDriver) => {
    const supports = { machines: [{ extends: 'knc', cores: 1 }], events: ['instructions', other], maxEvents: 2 };
    return verifyDriver({ ...driver, supports }, { faults: ['access-time'], workload: 'mixed', runs: 80 }).failure;
  };
  expect(failureWith('L2_READ_HIT_S')?.message).toBeUndefined();
  const estimatesAfterAdd = {
    start(bus, request) {
      const session = pmulabDriver.start(bus, request);
      let lostNs = 0n;
      const estimated = ({ event, value: rawValue, enabledNs }) => {
        const runningNs = enabledNs - lostNs;
        return { event, rawValue, enabledNs, runningNs, value: (rawValue * enabledNs) / runningNs };
      };
      return { add: (more) => ((lostNs = 1n), session.add(more)), stop: () => session.stop().counts.map(estimated) };
    },
  };
  expect(failureWith('branches', estimatesAfterAdd)?.property).toBe('counts-when-it-can');
});

test('a sample too many is caught', () => {
  const driver = {
    ...pmulabDriver,
    supports: { ...crowded, events: ['cycles'] },
    sample: (bus, request, onSample) => (onSample('cycles'), pmulabDriver.sample(bus, request, onSample)),
  };
  expect(verifyDriver(driver).failure.property).toBe('sample-count');
});

test('old counts must be back only for a driver that says so', () => {
  expect(verifyDriver({ ...zen5Instructions(), restoresCounts: true }).failure.message).toMatch(/PERF_CTR0 .* not 0x0/);
});

test('a finding fails a driver whose counts are right, unless it is told to ignore that rule', () => {
  const driver = zen5Instructions({
    program({ bus, cpu, set, msr }) {
      expect(() => bus.writeMsr(cpu, 0x186, 1n)).toThrow('#GP');
      set(0xc0010200, 0x4300c0n);
      return [msr(0xc0010201)];
    },
  });
  expect(verifyDriver(driver).failure.property).toBe('no-findings');
  expect(verifyDriver({ ...driver, ignoreRules: everyRule }, { runs: 3 }).failure).toBeUndefined();
});

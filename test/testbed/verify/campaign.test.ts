import { pmulabDriver, verifyDriver } from '../../../testbed';
import { sum } from '../../support/numbers';
import { zen5Instructions } from './small-driver';

/** The requests that a campaign makes of a sound driver. */
function requestsOf(options) {
  const sound = zen5Instructions({ supports: { maxCpus: 4, maxDuration: '1ms' } });
  const seen = [];
  const start = (bus, request) => {
    seen.push(JSON.stringify([bus.onlineCpus(), String(bus.clock.nowNs()), request]));
    return sound.start(bus, request);
  };
  const report = verifyDriver({ ...sound, start }, { workload: { cpus: 'none' }, ...options });
  expect(report.failure).toBeUndefined();
  return { seen, report };
}

test.each([2, 3, 11])('%d shards are exactly the whole campaign', (count) => {
  const whole = requestsOf({ runs: 11, seed: 5 }).seen;
  const shards = Array.from({ length: count }, (_, index) =>
    requestsOf({ runs: 11, seed: 5, shard: [index + 1, count] }),
  );
  expect(shards.flatMap(({ seen }) => seen)).toEqual(whole);
  expect(sum(shards.map(({ report }) => BigInt(report.passed)))).toBe(11n);
  expect(new Set(whole).size).toBe(11);
});

test('a case depends on the seed and its number alone', () => {
  const [one, other] = [5, 6].map((seed) => requestsOf({ runs: 8, seed }).seen);
  expect(requestsOf({ seed: 5, case: 7 }).seen).toEqual([one[6]]);
  expect(one.filter((each) => other.includes(each))).toEqual([]);
});

test('progress is reported before each case and at the end', () => {
  const steps = [];
  requestsOf({ runs: 6, shard: [2, 2], onProgress: (...step) => steps.push(step.join('/')) });
  expect(steps).toEqual(['0/3', '1/3', '2/3', '3/3']);
});

test('fail-access can fall on any access, including the last', () => {
  const failedAt = new Set();
  const sound = zen5Instructions({ supports: { faults: ['fail-access'], maxDuration: '1us' } });
  const start = (bus, request) => {
    const retrying = (access) => (cpu, address, value) => {
      try {
        return access(cpu, address, value);
      } catch {
        failedAt.add(`${address.toString(16)} ${value?.toString(16) ?? 'read'}`);
        return access(cpu, address, value);
      }
    };
    return sound.start({ ...bus, readMsr: retrying(bus.readMsr), writeMsr: retrying(bus.writeMsr) }, request);
  };
  const options = { runs: 40, faults: ['fail-access'], workload: 'mixed' };
  expect(verifyDriver({ ...sound, start }, options)).toMatchObject({ passed: 40, faults: { 'fail-access': 40 } });
  expect([...failedAt].sort()).toEqual(['c0010200 0', 'c0010200 4300c0', 'c0010200 read', 'c0010201 read']);
});

test('narrowing leaves just the machines and faults that were named', () => {
  const options = { runs: 6, machines: ['zen5', 'skylake', 'kabylake'], faults: ['tfa-pmc3', 'dirty-start'] };
  const { machines, faults } = verifyDriver(pmulabDriver, options);
  expect(machines).toEqual({ skylake: 3, kabylake: 3 });
  expect(faults).toEqual({ 'tfa-pmc3': 6, 'dirty-start': 6 });
});

test('a failure is shrunk to what matters', () => {
  const driver = zen5Instructions({
    supports: { faults: ['dirty-start', 'late-pmi', 'foreign-nmi', 'stray-status'], maxDuration: '1s' },
    gain: (now, last) => now - last,
  });
  const { scenario } = verifyDriver(driver).failure;
  expect(scenario).toMatchObject({ machine: 'zen5', workload: 'mixed', faults: ['dirty-start'], headStartNs: 0n });
  expect(scenario.operations).toEqual([{ kind: 'advance', ns: expect.any(BigInt) }]);
  // The count starts within 100,000 of its top, and gains 3.75 a nanosecond.
  expect(scenario.operations[0].ns).toBeLessThanOrEqual(30_000n);
});

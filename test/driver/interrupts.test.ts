import { DriverError, InputError, openDriver } from '../../index';
import { allowingAllBut, bench, FAST, outcomesOf, saying, SLOW } from './rig';

const [DCLK, CLOCK] = ['uncore_imc_0/event=0xff/', 'UNC_CLOCK.SOCKET'];
const PAUSED = 'the counters were paused while the handler ran';
const FROZE = 'the hardware froze the counters from each overflow until its handler ran';
const totalOf = ({ sampling }) => {
  const [{ samples, value, missed }] = sampling.stop();
  return [samples, value, missed];
};

describe('a late interrupt', () => {
  const faults = ['late-pmi=30ns'];

  test.each([
    ['zen5', SLOW],
    ['skylake', SLOW],
    ['nehalem', SLOW],
    ['skylake', CLOCK],
  ])('on %s loses no event of %s, and the next sample is on time', (name, events) => {
    const rig = bench(name, { faults });
    const run = rig.sample({ events, period: 100 });
    rig.run(310);
    expect(totalOf(run)).toEqual([3n, 310n, undefined]);
    expect(run.samples.map(({ timeNs, count }) => [timeNs, count])).toEqual([130n, 230n, 310n].map((at) => [at, at]));
    rig.run(100);
    rig.expectRestored();
    expect(rig.read(0x834)).toBe(0x400n);
  });

  test.each([
    ['zen5', SLOW],
    ['skylake', SLOW],
    ['nehalem', SLOW],
    ['skylake', CLOCK],
    ['skylake-sp', DCLK],
  ])('on %s with a freeze of %s loses events, which is said, and leaves nothing frozen', (name, events) => {
    const rig = bench(name, { faults });
    const run = rig.sample({ events, period: 100, freeze: true });
    rig.run(240);
    expect(totalOf(run)).toEqual([2n, 200n, saying(`^${FROZE}`)]);
    rig.run(100);
    rig.expectRestored();
    if (name === 'skylake-sp') rig.write(0x703, 1n << 22n);
    else expect(rig.read(name === 'zen5' ? 0xc0000300 : 0x38e) & 0xfff_ffff_ffff_ffffn).toBe(0n);
    rig.run(10);
    if (name === 'skylake-sp') expect([rig.read(0x704), rig.read(0x701)]).toEqual([10n, 0n]);
  });

  test('that is the first is said to have frozen the counters too', () => {
    const rig = bench('zen5', { faults });
    const run = rig.sample({ events: SLOW, period: 100, freeze: true });
    rig.run(110);
    expect(totalOf(run)).toEqual([1n, 100n, FROZE]);
  });
});

test.each(['zen5', 'skylake', 'haswell'])(
  'on %s the interrupts of others add no sample, and cost no write to a counter',
  (name) => {
    const rig = bench(name, { faults: ['foreign-nmi', 'nmi-watchdog=100us', 'stray-status', 'dirty-start'] });
    const run = rig.sample({ events: SLOW, period: 300_000, freeze: true });
    const made = rig.writes().length;
    rig.run(299_999);
    expect(
      rig
        .writes()
        .slice(made)
        .filter(({ address }) => address !== 0x834),
    ).toEqual([]);
    rig.run(1);
    expect(run.samples).toEqual([{ event: SLOW, cpu: 0, timeNs: 300_000n, count: 300_000n }]);
    expect(totalOf(run)).toEqual([1n, 300_000n, undefined]);
    rig.expectRestored();
  },
);

test.each([
  ['zen5', 0xc0000303, 0xc0000300, 0xc0010208, 0x430076n],
  ['skylake', 0x391, 0x38e, 0x18a, 0x43003cn],
])(
  "on %s the stale overflows of idle counters are cleared, and a live owner's is not",
  (name, set, status, control, live) => {
    const rig = bench(name, {
      writes: [
        [0, control, live],
        [0, set, 0x15n],
      ],
    });
    const { sampling } = rig.sample({ events: SLOW, period: 100 });
    expect(rig.read(status)).toBe(0x10n);
    rig.write(set, 4n);
    sampling.stop();
    expect(rig.read(status)).toBe(0x14n);
  },
);

describe('where accesses take time', () => {
  test.each([
    ['zen5', SLOW, false],
    ['nehalem', SLOW, true],
    ['skylake', SLOW, true],
    ['skylake', CLOCK, false],
    ['skylake', CLOCK, true],
    ['skylake-sp', DCLK, false],
  ])('%s says that %s was paused, and keeps sampling (freeze: %s)', (name, events, freeze) => {
    for (const period of [50, 20_000]) {
      const rig = bench(name, { faults: ['access-time=100ns'] });
      const run = rig.sample({ events, period, freeze });
      rig.run(period === 50 ? 20_000 : 90_000);
      const delivered = run.samples.length;
      const [samples, value, missed] = totalOf(run);
      expect([samples, BigInt(run.samples.length)]).toEqual([value / BigInt(period), samples]);
      expect(delivered).toBeGreaterThan(2);
      expect(missed).toBe(freeze || events === DCLK ? `${FROZE}; ${PAUSED}` : PAUSED);
      rig.run(1000);
      rig.expectRestored();
    }
  });
});

describe('a switch that goes off', () => {
  test.each([
    ['skylake', CLOCK, 'uncore_clock_0'],
    ['skylake', SLOW, 'CPU 0'],
    ['nehalem', SLOW, 'CPU 0'],
  ])('on %s fails the sampling of %s, freeze or not', (name, events, place) => {
    for (const freeze of [false, true]) {
      const rig = bench(name, { faults: ['lost-enable=150ns'] });
      const { sampling } = rig.sample({ events, period: 100, freeze });
      rig.run(1000);
      expect(() => sampling.stop()).toThrow(`the counters of ${place} were switched off or frozen from outside`);
      rig.expectRestored();
    }
  });

  test('is not excused by the overflow of another counter', () => {
    const rig = bench('skylake');
    const errors = [];
    const sampling = openDriver(rig.bus).sample({ events: [FAST, SLOW], period: 100, freeze: true });
    sampling.samples.subscribe({ error: (error) => errors.push(error.message) });
    rig.write(0x38f, 1n);
    rig.run(100);
    expect(errors).toEqual([saying(/switched off/)]);
  });

  test("and is Skylake-SP's hidden freeze is said to have cost events", () => {
    const rig = bench('skylake-sp', { faults: ['lost-enable=5us'] });
    const run = rig.sample({ events: [DCLK, FAST], period: 10 ** 6 });
    rig.run(6000);
    expect(run.sampling.stop().map(({ missed }) => missed)).toEqual([
      "its socket's uncore was frozen from outside",
      undefined,
    ]);
    const quiet = bench('skylake-sp');
    const other = quiet.sample({ events: DCLK, period: 10 ** 6 });
    quiet.run(6000);
    expect(totalOf(other)).toEqual([0n, 6000n, undefined]);
  });
});

describe('a freeze would stop other owners, so', () => {
  test("Skylake-SP's uncore is not sampled beside one, or where it cannot be unfrozen", () => {
    const rig = bench('skylake-sp', { writes: [[0, 0xe14, 0x400153n]] });
    expect(() => rig.sample({ events: DCLK, period: 100 })).toThrow(
      'uncore_imc_0 cannot be sampled: an overflow would freeze the counter that another owner has in uncore_cha_1',
    );
    expect(rig.writes()).toEqual([]);
    const denied = bench('skylake-sp', { overrides: allowingAllBut({ 0x700: 0n }) });
    expect(() => denied.sample({ events: DCLK, period: 100 })).toThrow('writing 0x700');
  });

  test('a dead box is no such owner', () => {
    const overrides = (bus) => ({
      readMsr: (cpu, address) => (address === 0xe11 ? 2n ** 64n - 1n : bus.readMsr(cpu, address)),
    });
    expect(totalOf(bench('skylake-sp', { overrides }).sample({ events: DCLK, period: 100 }))).toEqual([
      0n,
      0n,
      undefined,
    ]);
  });

  test.each([
    ['zen5', SLOW, FAST, 2000n],
    ['nehalem', SLOW, FAST, 2000n],
    ['skylake', 'uncore_arb/event=0x80,umask=1,cmask=31,inv=1/', CLOCK, 1000n],
  ])('on %s it is not used beside a measurement that starts earlier or later', (name, sampled, events, count) => {
    for (const isLater of [false, true]) {
      const rig = bench(name, { faults: ['late-pmi=30ns'] });
      const early = !isLater && rig.start({ events });
      const run = rig.sample({ events: sampled, period: 100, freeze: true });
      const measurement = early || rig.start({ events });
      rig.run(1000);
      expect([outcomesOf(measurement.stop()), totalOf(run)[1]]).toEqual([[count], 1000n]);
    }
  });

  test('a measurement elsewhere does not matter', () => {
    const rig = bench('zen5', { settings: { cores: 2 } });
    rig.sample({ events: SLOW, period: 100, freeze: true, cpus: [0] });
    rig.start({ events: FAST, cpus: [1] });
    rig.run(250);
    expect(rig.read(0x1d9)).toBe(0x1000n);
  });

  test('one that was left switched on is switched off, unless it is theirs', () => {
    const switchWith = (...writes) => {
      const rig = bench('skylake', { writes: [[0, 0x1d9, 0x1000n], ...writes] });
      rig.sample({ events: SLOW, period: 100 });
      rig.run(250);
      return rig.read(0x1d9);
    };
    expect([switchWith(), switchWith([0, 0x38d, 0x30n])]).toEqual([0n, 0x1000n]);
  });
});

test("the client's uncore counters are stopped while they are reloaded", () => {
  const rig = bench('skylake');
  rig.sample({ events: CLOCK, period: 100 });
  const made = rig.writes().length;
  rig.run(100);
  const own = rig
    .writes()
    .slice(made)
    .filter(({ address }) => [0x394, 0x395].includes(address));
  expect(own.map(({ value }) => value)).toEqual([0n, 2n ** 48n - 100n, 0x500000n]);
  expect([rig.read(0xe02), rig.read(0x38e)]).toEqual([0n, 0n]);
});

test('the stream completes at the end, and a subscriber may end the run', () => {
  const rig = bench('zen5', { faults: ['late-pmi=30ns'] });
  for (const ns of [110, 1000]) {
    const sampling = openDriver(rig.bus).sample({ events: SLOW, period: 100 });
    const seen = [];
    sampling.samples.subscribe({ next: () => seen.push(sampling.stop()[0].samples), complete: () => seen.push('end') });
    rig.run(ns);
    expect([sampling.stop()[0].samples, new Set(seen)]).toEqual([1n, new Set([1n, 'end'])]);
    rig.run(100);
  }
  rig.expectRestored();
});

test.each([
  [{ events: [], period: 1 }, InputError, 'there is no event to sample'],
  [{ events: 7, period: 1 }, InputError, 'events must be a string or a list of strings'],
  [{ events: FAST, period: -1 }, InputError, /^period: register value -1 is negative/],
  [{ events: FAST, period: 1, per: 'cpu' }, InputError, /per/],
  [{ events: 'tsc', period: 1 }, InputError, "'tsc' cannot be sampled: msr counters do not interrupt"],
  [{ events: 'OFFCORE_RESPONSE', period: 1 }, DriverError, /^'OFFCORE_RESPONSE' cannot be sampled: it counts nothing/],
])('%j is refused', (request, kind, message) => {
  const rig = bench('skylake');
  expect(() => rig.sample(request)).toThrow(kind);
  expect(() => rig.sample(request)).toThrow(message);
});

test('a bus without interrupts cannot be sampled', () => {
  const rig = bench('zen5', { overrides: () => ({ pmi: undefined }) });
  expect(() => rig.sample({ events: FAST, period: 1 })).toThrow('counter interrupts do not reach this driver');
});

test.each([[[]], [['access-time=1us']]])(
  "a long run reads the freeze detector's clock on Skylake-SP before it can wrap (%j)",
  (faults) => {
    const rig = bench('skylake-sp', { faults });
    const run = rig.sample({ events: DCLK, period: 2n ** 46n, poll: '2h' });
    const made = rig.accesses.length;
    rig.machine.advance('1h');
    // A counter that gains 255 in each cycle of 5 GHz goes half way round in 110 s.
    const looks = rig.accesses.slice(made).filter(({ address }) => address === 0x714).length;
    expect(looks).toBe(faults.length > 0 ? 32 : 41);
    expect(totalOf(run)[2]).toBeUndefined();
  },
);

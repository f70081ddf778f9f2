// Someone else stops a counter or writes its count, and leaves every control register as it was.
import { createMachine, openDriver } from '../../index';
import { allowingAllBut, bench, EN, FAST, outcomesOf, saying, SLOW, startSampling } from './rig';

const MS = 1_000_000;
const DCLK = 'uncore_imc_0/event=0xff/';
const [FREEZE, UNFREEZE] = [1n << 63n, 1n << 61n];
const STOPPED = saying(/switched off or frozen from outside/);
const FROZEN = saying(/uncore was frozen from outside/);
const WRITTEN = 'its counter was written from outside';

/** Each of these disturbs a machine, and returns the function that puts the register back. */
const changing = (address, change) => (rig) => {
  const old = rig.read(address);
  rig.write(address, change(old));
  return () => rig.write(address, old);
};
const freezingSocket = (rig) => (rig.write(0x700, FREEZE), () => rig.write(0x700, UNFREEZE));

const disturbances = [
  ["Intel's global control", 'skylake', 'cycles', changing(0x38f, () => 0n), STOPPED],
  ['one bit of it', 'nehalem', SLOW, changing(0x38f, (old) => old & ~1n), STOPPED],
  ["AMD's global control", 'zen5', FAST, changing(0xc0000301, () => 0n), STOPPED],
  ["the client uncore's enable", 'skylake', 'UNC_CLOCK.SOCKET', changing(0xe01, () => 0n), STOPPED],
  ["a CHA's freeze", 'skylake-sp', 'UNC_CHA_CLOCKTICKS', changing(0xe00, (old) => old | 0x100n), STOPPED],
  ["Skylake-SP's global freeze", 'skylake-sp', DCLK, freezingSocket, FROZEN],
  ["the counter's own enable", 'zen5', FAST, changing(0xc0010200, (old) => old & ~EN), saying(/for a time/)],
  ['the count, saved and written back', 'zen5', FAST, changing(0xc0010201, (old) => old), WRITTEN],
];

describe.each([[[]], [['access-time=1us']]])('with the faults %j', (faults) => {
  describe.each(disturbances)('a loss of just over 1%% through %s', (_, name, events, disturb, reason) => {
    test.each([
      ['early in a run of unknown length', {}, 1000 * MS, 0.003],
      ['in a short run of unknown length', {}, 120 * MS, 0.52],
      ['late in a long one', {}, 10_000 * MS, 0.97],
      ['in a short run of known length', { duration: '200ms' }, 200 * MS, 0.5],
    ])('is found %s', (_, request, ns, share) => {
      const rig = bench(name, { faults });
      const measurement = rig.start({ events, ...request });
      rig.run(ns * share);
      const undo = disturb(rig);
      rig.run(ns * 0.0101);
      undo();
      rig.run(Math.round(ns * (0.9899 - share)));
      expect(outcomesOf(measurement.lap())).toEqual([reason]);
      rig.run(MS);
      expect(measurement.lap().counts[0].status).toBe('counted');
      measurement.stop();
      rig.expectRestored();
    });
  });
});

test('a short lap after a long one is polled as often as the first', () => {
  const rig = bench('zen5');
  const measurement = rig.start({ events: FAST });
  rig.machine.advance('100s');
  measurement.lap();
  const undo = changing(0xc0000301, () => 0n)(rig);
  rig.run(11 * MS);
  undo();
  expect(outcomesOf(measurement.lap())).toEqual([STOPPED]);
});

describe('many short stops, which all fall between the polls', () => {
  const LOST = saying(/fewer cycles than APERF/);
  const machines = [
    ['skylake', SLOW, 0x38f, []],
    ['skylake', 'cycles', 0x38f, []],
    ['skylake', SLOW, 0x38f, ['nmi-watchdog']],
    ['zen5', FAST, 0xc0000301, []],
  ];

  /** The outcomes of two laps of 100 ms. In the first, the global control is cleared 50 times for `stopNs`. */
  function laps(name, events, control, stopNs, options) {
    const rig = bench(name, options);
    const measurement = rig.start({ events, poll: '1s' });
    for (let stop = 0; stop < 50; stop++) {
      rig.run(0.3 * MS);
      const undo = changing(control, () => 0n)(rig);
      rig.run(stopNs);
      undo();
      rig.run(1.7 * MS - stopNs);
    }
    const first = measurement.lap();
    rig.run(100 * MS);
    return [first, measurement.lap()].map(({ counts: [{ reason, status }] }) => reason ?? status);
  }

  test.each(machines)('are found on %s, for %s, however short they are', (name, events, control, faults) => {
    expect(laps(name, events, control, 5, { faults })).toEqual([LOST, 'counted']);
  });

  test.each(machines)('are found on a host like %s, for %s, if they add up to 1%%', (name, events, control, others) => {
    const faults = ['access-time=1us', ...others];
    expect(laps(name, events, control, 20_100, { faults })).toEqual([LOST, 'counted']);
    expect(laps(name, events, control, 2000, { faults })).toEqual(['counted', 'counted']);
  });

  test('are found while the events take turns', () => {
    const events = [1, 2, 3, 4, 5, 6, 7, 8, 9].map((threshold) => `instructions:c=${threshold}`);
    expect(laps('skylake', events, 0x38f, 5)).toEqual([LOST, 'counted']);
  });
});

test('an allowlist without APERF leaves the polls to find a stop, and no counter is spared for nothing', () => {
  const rig = bench('skylake', { overrides: allowingAllBut({ 0xe8: undefined }) });
  expect(outcomesOf(rig.measure({ events: SLOW }))).toEqual([1000n]);
  expect(rig.writes().filter(({ address }) => address === 0x38d)).toEqual([]);
});

test('the spare counter of cycles gives way to the events of a second run', () => {
  const rig = bench('zen5');
  const [first, second] = [
    [1, 2, 3],
    [4, 5, 6],
  ].map((thresholds) => rig.start({ events: thresholds.map((threshold) => `instructions:c=${threshold}`) }));
  rig.run(10 * MS);
  const counts = [first, second].flatMap((measurement) => measurement.stop().counts);
  // Every cycle has two instructions.
  expect(counts.map(({ value, runningNs }) => [Number(value), Number(runningNs)])).toEqual(
    [10 * MS, 10 * MS, 0, 0, 0, 0].map((value) => [value, 10 * MS]),
  );
  rig.expectRestored();
});

test('on a host, freezes that fall between the polls are found from the rate of the clock', () => {
  const rig = bench('skylake-sp', { faults: ['access-time=1us'] });
  const measurement = rig.start({ events: DCLK, poll: '100ms' });
  rig.run(150 * MS);
  const undo = freezingSocket(rig);
  rig.run(2 * MS);
  undo();
  rig.run(10 * MS);
  expect(outcomesOf(measurement.stop())).toEqual([FROZEN]);
});

test('with no counter to spare for a clock, a freeze is lifted within 1% of the run', () => {
  // The controls of the PCU and of the UBox's clock are denied, the channels are hidden, and the CHA is full.
  const denied = Object.fromEntries([0x703, 0x711, 0x712, 0x713, 0x714].map((address) => [address, 0n]));
  const overrides = (bus) => ({ ...allowingAllBut(denied)(bus), pciFunctions: () => [] });
  const rig = bench('skylake-sp', { settings: { chas: 1 }, overrides });
  const events = [0, 1, 2, 3].map((n) => `uncore_cha/event=0${n > 0 ? `,thresh=${n}` : ''}/`);
  const measurement = rig.start({ events });
  rig.write(0x700, FREEZE);
  rig.run(1000 * MS);
  expect(measurement.stop().counts[0].value).toBeGreaterThan(990n * BigInt(MS));
});

describe('a count that is written from outside', () => {
  test.each([
    ['zen5', FAST, 0xc0010201, 0n],
    ['zen5', FAST, 0xc0010201, 10n ** 12n],
    ['zen5', FAST, 0xc0010201, 2n ** 47n],
    ['zen5', FAST, 0xc0010201, 2n ** 48n - 1000n],
    ['zen5', 'fp_ret_sse_avx_ops.all', 0xc0010201, 0n],
    ['zen5', 'umc_mem_clk', 0xc0010801, 0n],
    ['skylake', 'cycles', 0x30a, 0n],
    ['nehalem', SLOW, 0xc1, 0n],
    ['skylake', 'UNC_CBO_CACHE_LOOKUP.ANY_MESI', 0x706, 0n],
  ])('on %s, for %s, is found without a poll', (name, events, address, value) => {
    const rig = bench(name);
    const measurement = rig.start({ events });
    rig.run(100);
    rig.write(address, value);
    rig.run(900);
    expect(outcomesOf(measurement.stop())).toEqual([WRITTEN]);
    rig.expectRestored();
  });

  test('is not taken for a wrap when it is zeroed late in its range', () => {
    // At two events in a nanosecond, 30 hours take the count to five sixths of 2^48.
    const rig = bench('zen5');
    const measurement = rig.start({ events: FAST, duration: '31h' });
    rig.machine.advance('30h');
    rig.write(0xc0010201, 0n);
    rig.machine.advance('1h');
    expect(outcomesOf(measurement.stop())).toEqual([WRITTEN]);
  });

  test("spoils a lap if it is the freeze detector's, and leaves later laps exact", () => {
    const rig = bench('skylake-sp');
    const measurement = rig.start({ events: DCLK });
    rig.run(MS);
    rig.write(0x71a, 0n);
    measurement.lap();
    rig.run(MS);
    expect(outcomesOf(measurement.lap())).toEqual([BigInt(MS)]);
  });
});

describe('sampling ends with an error', () => {
  test.each([
    ['a global enable is off for a time', changing(0xc0000301, () => 0n), /switched off or frozen/],
    ['its count is zeroed', (rig) => (rig.write(0xc0010201, 0n), () => undefined), /written from outside/],
  ])('if %s', (_, disturb, message) => {
    const rig = bench('zen5');
    const { sampling } = rig.sample({ events: FAST, period: 3_000_000 });
    rig.run(MS);
    const undo = disturb(rig);
    rig.run(11 * MS);
    undo();
    expect(() => sampling.stop()).toThrow(message);
    rig.expectRestored();
  });
});

describe('these are no losses', () => {
  const phases = [{ duration: '130ms', cpus: 'none' }, { duration: '7ms' }, { duration: '50ms', ipc: 0.1 }];
  const bursts = { extends: 'mixed', phases };

  test.each([
    ['zen5', ['cycles', 'umc_cas_cmd.rd', 'aperf']],
    ['skylake', ['cycles', 'DRAM_DATA_READS', 'DRAM_GT_REQUESTS', 'UNC_ARB_TRK_REQUESTS.ALL']],
    ['skylake-sp', ['cycles', 'UNC_M_CAS_COUNT.RD', 'uncore_iio_free_running/event=0xff,umask=0x23/']],
  ])('on %s, halted CPUs and a workload in bursts', (name, events) => {
    for (const workload of [{ cpus: 'none' }, bursts]) {
      const machine = createMachine({ extends: name, sockets: 1, cores: 2 }, { workload });
      const measurement = openDriver(machine.bus).start({ events });
      machine.advance('1s');
      expect(outcomesOf(measurement.stop())).toEqual(events.map((event) => machine.trueCount(event)));
    }
  });

  test('the pauses and freezes of sampling, with late interrupts', () => {
    const { bus, ...machine } = bench('nehalem', { faults: ['late-pmi=15ms'] });
    const { sampling, samples } = startSampling(bus, { events: FAST, period: 2 * MS, freeze: true });
    machine.run(40 * MS);
    // Each period takes 1 ms, and is followed by a freeze of 15 ms.
    expect([sampling.stop()[0].value, samples.length]).toEqual([6n * BigInt(MS), 3]);
  });
});

test('polls only read, and grow rarer as a run goes on', () => {
  const rig = bench('zen5');
  rig.start({ events: FAST });
  // A machine whose traffic is watched puts off no poll.
  rig.machine.traffic.subscribe();
  rig.accesses.length = 0;
  rig.machine.advance('100s');
  // 110 polls in the first 110 ms, and 110 more each time the run grows by a factor of e. Each makes four reads.
  expect(rig.writes()).toEqual([]);
  expect(rig.accesses.length / 4).toBeCloseTo(110 + Math.log(100 / 0.11) / Math.log(1 + 1 / 110), -1);
});

test('on a host with many counters, a poll reads every global enable but only some counts', () => {
  const rig = bench('zen5', { settings: { cores: 32 }, faults: ['access-time=100ns'] });
  const measurement = rig.start({ events: [FAST, SLOW], per: 'cpu', duration: '1s' });
  rig.accesses.length = 0;
  rig.run(10 * MS);
  const reads = (address) => rig.accesses.filter((each) => each.address === address).length;
  expect([reads(0xc0000301), reads(0xc0010201) + reads(0xc0010203)]).toEqual([32, 16]);
  rig.write(0xc0010201, 0n, 31);
  expect(outcomesOf(measurement.stop()).filter((each) => typeof each === 'string')).toEqual([WRITTEN]);
});

test('an event whose counter is taken while its socket is frozen counts again in the next lap', () => {
  const rig = bench('sapphirerapids');
  const measurement = rig.start({ events: 'UNC_P_CLOCKTICKS' });
  rig.write(0x2ff0, 1n);
  rig.write(0x2fc2, 0x5n);
  rig.run(1000);
  expect(outcomesOf(measurement.lap())).toEqual([saying(/reprogrammed its counter/)]);
  rig.run(1000);
  // The preset's uncore has 2.5 GHz.
  expect(measurement.lap().counts[0].value).toBe(2500n);
});

test('a counter that is taken as soon as it starts to watch for a freeze is not trusted to show one', () => {
  const [PCU_CONTROL, CLOCK, THEIRS] = [0x714, 0x400000n, 0x400001n];
  const rig = bench('skylake-sp');
  const thief = rig.machine.traffic.subscribe(({ kind, address, value }) => {
    if (kind !== 'read' || address !== PCU_CONTROL || value !== CLOCK) return;
    thief.unsubscribe();
    rig.write(PCU_CONTROL, THEIRS);
  });
  const measurement = rig.start({ events: 'uncore_imc_0/event=0xff/', cpus: [0] });
  rig.run(10_000);
  expect(outcomesOf(measurement.lap())).toEqual([saying(/disturbed the counter that watched for a freeze/)]);
  const truth = () => rig.machine.trueCount('uncore_imc_0/event=0xff/', { cpus: [0] });
  const before = truth();
  rig.run(10_000);
  expect(measurement.lap().counts[0].value).toBe(truth() - before);
  measurement.stop();
  expect(rig.read(PCU_CONTROL)).toBe(THEIRS);
});

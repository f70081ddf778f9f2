import { upTo } from '../support/numbers';
import { bench, EN, FAST, outcomesOf, SLOW } from './rig';

const TAKEN = 'another owner reprogrammed its counter';
const CYCLES = 0x430076n;
const control = (n) => 0xc0010200 + 2 * n;
const lapOf = (rig, measurement) => (rig.run(1000), outcomesOf(measurement.lap()));

test.each(['zen5', 'skylake', 'nehalem', 'knl'])('%s counts exactly beside a watchdog and firmware', (name) => {
  const rig = bench(name, { faults: ['nmi-watchdog=100us', 'firmware-counter', 'foreign-nmi'] });
  expect(outcomesOf(rig.measure({ events: ['cycles', FAST] }, 350_000))).toEqual([350_000n, 700_000n]);
  rig.expectRestored();
});

describe('after a theft', () => {
  test.each([
    ['zen5', FAST, control(0), CYCLES, 2000n],
    ['skylake', FAST, 0x38d, 0x1n, 2000n],
    ['skylake-sp', 'uncore_cha_0/event=0/', 0xe01, 0x400153n, 1000n],
  ])('on %s the event moves to another counter, and later laps are exact', (name, events, address, value, count) => {
    const rig = bench(name);
    const measurement = rig.start({ events });
    rig.write(address, value);
    expect([lapOf(rig, measurement), lapOf(rig, measurement)]).toEqual([[TAKEN], [count]]);
    expect([outcomesOf(measurement.stop()), rig.read(address)]).toEqual([[TAKEN], value]);
  });

  test('a timer moves it, without waiting for a read', () => {
    const rig = bench('zen5');
    rig.start({ events: FAST });
    rig.write(control(0), 0x4300c2n);
    rig.machine.advance('16min');
    expect(rig.read(control(1))).toBe(0x4300c0n);
  });

  test('the thief keeps its enable bit, its count and its overflow', () => {
    const rig = bench('zen5', { writes: [[0, 0xc0000301, 0n]] });
    const measurement = rig.start({ events: [FAST, SLOW] });
    rig.write(control(0), CYCLES);
    rig.write(0xc0010201, 2n ** 48n - 1n);
    rig.run(11);
    expect(outcomesOf(measurement.stop())).toEqual([TAKEN, 11n]);
    expect([0xc0000301, 0xc0010201, 0xc0000300].map((address) => rig.read(address))).toEqual([1n, 10n, 1n]);
  });

  test('of the odd half of a pair, the even half is stopped and put back', () => {
    const rig = bench('zen5');
    const measurement = rig.start({ events: 'fp_ret_sse_avx_ops.all' });
    rig.write(control(1), CYCLES);
    expect(lapOf(rig, measurement)).toEqual([TAKEN]);
    expect(upTo(4).map((n) => rig.read(control(n)))).toEqual([0n, CYCLES, 0x430f03n, 0xf004000ffn]);
  });

  test('that a failure hides, the thief still keeps the counter', () => {
    const clean = bench('zen5');
    clean.start({ events: FAST });
    const rig = bench('zen5', { faults: [`fail-access=${clean.accesses.length + 1}`] });
    const measurement = rig.start({ events: FAST });
    rig.write(control(0), CYCLES);
    expect(() => measurement.stop()).toThrow('EIO');
    expect(rig.read(control(0))).toBe(CYCLES);
  });
});

test('an event that found no counter gets one when its owner has left', () => {
  const rig = bench('zen5', { writes: upTo(6).map((n) => [0, control(n), CYCLES]) });
  const measurement = rig.start({ events: [FAST, 'fp_ret_sse_avx_ops.all'] });
  const [NO_COUNTER, NO_PAIR] = ['counter', 'pair of counters'].map(
    (what) => `every ${what} that could count it has another owner`,
  );
  expect(lapOf(rig, measurement)).toEqual([NO_COUNTER, NO_PAIR]);
  rig.write(control(4), 0n);
  expect([lapOf(rig, measurement), lapOf(rig, measurement)]).toEqual([
    [NO_COUNTER, NO_PAIR],
    [2000n, NO_PAIR],
  ]);
});

test('reading does not restart the turns of a box in which an event has no counter', () => {
  const rig = bench('silvermont');
  const measurement = rig.start({
    events: [SLOW, 'instructions:c=2', 'cycles:c=1', 'OFFCORE_RESPONSE'],
    turn: '100ns',
  });
  for (let n = 0; n < 6; n++) {
    rig.run(50);
    measurement.read();
  }
  expect(measurement.stop().counts.map(({ runningNs }) => runningNs)).toEqual([200n, 200n, 200n, 0n]);
});

test("a counter below another owner's Merge is not used", () => {
  const rig = bench('zen5', {
    writes: [
      [0, control(1), 0xf004000ffn],
      [0, control(3), 0xf000000ffn],
    ],
  });
  rig.start({ events: FAST });
  expect([rig.read(control(0)), rig.read(control(2))]).toEqual([0n, 0x4300c0n]);
});

describe('`remove`', () => {
  test('puts back the counter at once, and leaves the others running', () => {
    const writes = [
      [0, control(1), 0x300c2n],
      [0, 0xc0010203, 99n],
      [0, 0xc0000301, 0n],
    ];
    const rig = bench('zen5', { writes });
    const measurement = rig.start({ events: [FAST, SLOW] });
    rig.run(100);
    measurement.remove({ events: SLOW });
    // Counter 5 is the driver's spare counter of cycles.
    expect(writes.map(([, address]) => rig.read(address))).toEqual([0x300c2n, 99n, 0b100001n]);
    rig.run(100);
    expect(outcomesOf(measurement.stop())).toEqual([400n, 100n]);
    rig.expectRestored();
  });

  test('frees it for another measurement', () => {
    const rig = bench('skylake');
    const first = rig.start({ events: ['ref-cycles', FAST] });
    first.remove({ events: 'ref-cycles' });
    expect(outcomesOf(rig.measure({ events: 'ref-cycles' }))).toEqual([1000n]);
  });

  test('of the last event of a box puts back its filters and switches, and `add` takes them again', () => {
    const rig = bench('skylake-sp', { writes: [[0, 0xe06, 0x40033n]] });
    const measurement = rig.start({ events: 'UNC_CHA_CLOCKTICKS' });
    measurement.remove({ events: 'UNC_CHA_CLOCKTICKS' });
    rig.expectRestored();
    measurement.add({ events: 'UNC_CHA_CLOCKTICKS' });
    expect([0xe06, 0xe00, 0xe01].map((address) => rig.read(address))).toEqual([0x3bn, 0x10000n, EN]);
  });
});

test('a counter that is idle between two turns is not given to another measurement', () => {
  const rig = bench('silvermont');
  const first = rig.start({ events: ['branches', '{instructions:c=1,instructions:c=2}'], turn: '100ns' });
  expect(rig.measure({ events: 'cycles:c=1' }).counts[0].status).toBe('not counted');
  expect(outcomesOf(first.stop()).slice(1)).toEqual([1000n, 1000n]);
});

test('any number of measurements can read a free-running counter, and its switch stays on for the last', () => {
  const rig = bench('zen5');
  const [first, second] = [0, 1].map(() => rig.start({ events: 'irperf' }));
  rig.run(100);
  expect(outcomesOf(first.stop())).toEqual([200n]);
  rig.run(100);
  expect(outcomesOf(second.stop())).toEqual([400n]);
  rig.expectRestored();
});

test('an overflow that our counting caused is cleared at the end', () => {
  const rig = bench('silvermont');
  expect(outcomesOf(rig.measure({ events: [FAST, SLOW] }, 2 ** 40 + 5))).toEqual([2n ** 41n + 10n, 2n ** 40n + 5n]);
  expect(rig.read(0x38e)).toBe(0n);
});

test.each([
  ['has started a counter meanwhile', [], 0x20000000n],
  ['had paused its counter before', [[0, 0x3b2, 0x400181n]], 0n],
])("the client's global enable at the end, where another owner %s", (_, writes, expected) => {
  const rig = bench('skylake', { writes });
  const measurement = rig.start({ events: ['UNC_CLOCK.SOCKET', 'UNC_CBO_CACHE_LOOKUP.ANY_MESI'] });
  rig.write(0x3b2, 0x400181n);
  measurement.stop();
  expect(rig.read(0xe01)).toBe(expected);
});

import { createMachine, DriverError, InputError, openDriver } from '../../index';
import { upTo } from '../support/numbers';
import { measure, truthSince, valuesOf, watch } from './rig';
import { build, expectUntouched, oneCpu } from './scenarios';

const control = (n) => 0xc0010200 + 2 * n;
const counter = (n) => 0xc0010201 + 2 * n;
const GLOBAL_CONTROL = 0xc0000301;
const FLOPS = 'fp_ret_sse_avx_ops.all';

/** Twelve core events, of which number n happens n + 1 times a cycle. */
const many = ['c0', 'c1', 'c2', 'c3', 'c4', 'c5', 'c6', 'c8', 'c9', 'ca', 'cc', 'd1'].map((code) => `r${code}`);
const steady = { workload: { events: Object.fromEntries(many.map((event, n) => [event, n + 1])) } };
const steadyCounts = (length, cycles) => upTo(length).map((n) => BigInt(n + 1) * cycles);
const sharesOf = ({ counts }) => counts.map(({ runningNs, enabledNs }) => Number(runningNs) / Number(enabledNs));

test('48 hours wrap the core counters and would saturate the UMCs, yet every count is exact', () => {
  const settings = { extends: 'zen5', cores: 2, umcs: 2 };
  const cycles = 48n * 3600n * 3_000_000_000n;
  const reading = measure(
    build({ settings, workload: 'dgemm' }),
    { events: ['instructions', FLOPS, 'umc_mem_clk'] },
    '48h',
  );
  expect(valuesOf(reading)).toEqual([10n * cycles, 128n * cycles, 2n * cycles]);
});

test('the fastest counters on the fastest clock lose no wrap', () => {
  const settings = { ...oneCpu, clocks: { core: '10GHz' } };
  const machine = build({ settings, workload: { events: { instructions: 15, [FLOPS]: 255 } } });
  const cycles = 3000n * 3600n * 10n ** 10n;
  expect(valuesOf(measure(machine, { events: ['instructions'] }, '48h'))).toEqual([15n * 48n * 3600n * 10n ** 10n]);
  expect(valuesOf(measure(machine, { events: [FLOPS] }, '3000h'))).toEqual([255n * cycles]);
});

describe('placement', () => {
  test("FLOPs get a Merge, in the manual's order", () => {
    const machine = build({ workload: 'dgemm' });
    const { bus, writes } = watch(machine.bus);
    const measurement = openDriver(bus).start({ events: [FLOPS] });
    const pairs = () => writes().map(({ address, value }) => [address, value]);
    // The last two writes start the driver's spare counter of cycles.
    expect(pairs().slice(-6, -2)).toEqual([
      [counter(1), 0n],
      [counter(0), 2n ** 44n],
      [control(1), 0xf004000ffn],
      [control(0), 0x430f03n],
    ]);
    const started = writes().length;
    measurement.stop();
    expect(pairs().slice(started, started + 2)).toEqual([
      [control(0), 0x030f03n],
      [control(1), 0n],
    ]);
  });

  test('a repeated event uses one counter, under any name', () => {
    const machine = build({ workload: { ipc: 2 } });
    const events = ['instructions', 'ex_ret_instr', 'rc0', '{instructions,cycles}'];
    const measurement = openDriver(machine.bus).start({ events, metrics: ['ipc'] });
    expect(upTo(6).filter((n) => machine.bus.readMsr(0, control(n)) & (1n << 22n))).toHaveLength(2);
    machine.advance('1us');
    expect(valuesOf(measurement.stop())).toEqual([6000n, 6000n, 6000n, 6000n, 3000n]);
  });

  // Both events follow the phase, so only a ratio taken over the same stretches of time is exactly 2.
  const phases = [1, 3, 7].map((rate) => ({ duration: `${rate * 311}us`, events: { rc0: 2 * rate, rc1: rate } }));
  const crowd = many.slice(2, 7);

  test('a group is kept together', () => {
    const { counts } = measure(build({ workload: { phases } }), { events: [...crowd, '{rc0,rc1}'] }, '20ms');
    const [first, second] = counts.slice(-2);
    expect(first.runningNs).toBeLessThan(first.enabledNs);
    expect([first.rawValue, first.runningNs]).toEqual([2n * second.rawValue, second.runningNs]);
  });

  test("a metric's events are kept together", () => {
    const request = { events: [...crowd, 'rc0', 'rc1'], metrics: ['ratio=ex_ret_instr/ex_ret_ops'] };
    const [{ value, runningShare }] = measure(build({ workload: { phases } }), request, '20ms').metrics;
    expect(runningShare).toBeLessThan(1);
    expect(value).toBeCloseTo(2, 6);
  });

  test('a group too big for the counters is still counted', () => {
    expect(valuesOf(measure(build(steady), { events: [`{${many}}`] }, '4ms'))).toEqual(steadyCounts(12, 12_000_000n));
  });
});

describe('multiplexing', () => {
  test.each([7, 8, 9, 12])('%i events get equal shares, and are scaled to the whole time', (length) => {
    const reading = measure(build(steady), { events: many.slice(0, length), duration: '840ms' }, '840ms');
    for (const share of sharesOf(reading)) expect(share).toBeCloseTo(6 / length, 4);
    expect(valuesOf(reading)).toEqual(steadyCounts(length, 2_520_000_000n));
    for (const [n, { rawValue, runningNs }] of reading.counts.entries())
      expect(rawValue).toBe(3n * BigInt(n + 1) * runningNs);
  });

  test('a turn lasts as long as asked', () => {
    const { counts } = measure(build(steady), { events: many, turn: '4ms' }, '10ms');
    expect(counts.map(({ runningNs }) => runningNs)).toEqual([
      ...Array(6).fill(6_000_000n),
      ...Array(6).fill(4_000_000n),
    ]);
  });

  test('an event whose turn never came is not counted, rather than zero', () => {
    const { counts } = measure(build(steady), { events: many, turn: '4ms' }, '1ms');
    expect(counts.at(-1)).toMatchObject({ status: 'not counted', value: undefined });
  });

  test.each([[{ duration: '48h' }], [{}], [{ turn: '24h' }]])('with %j, two days take few accesses', (pace) => {
    const machine = build(steady);
    const { bus, accesses } = watch(machine.bus);
    const reading = measure(machine, { events: many, ...pace }, '48h', bus);
    expect(valuesOf(reading)).toEqual(steadyCounts(12, 48n * 3600n * 3_000_000_000n));
    expect(accesses.length).toBeLessThan(150_000);
  });

  test('every lap of a known interval sees every event', () => {
    const machine = build(steady);
    const measurement = openDriver(machine.bus).start({ events: many, interval: '100us' });
    for (let lap = 0; lap < 5; lap++) {
      machine.advance('100us');
      expect(valuesOf(measurement.lap())).toEqual(steadyCounts(12, 300_000n));
    }
  });
});

test('breakdowns are labelled as perf labels them', () => {
  const settings = { extends: 'zen5', sockets: 2, cores: 2, offline: [1] };
  const linesOf = (per) =>
    measure(build({ settings }), { events: ['cycles'], per }, '1ns').counts.map(
      ({ location, value }) => `${location.label}=${value}`,
    );
  expect(linesOf('socket')).toEqual(['S0=9', 'S1=12']);
  expect(linesOf('core')).toEqual(['S0-D0-C0=6', 'S0-D0-C1=3', 'S1-D0-C0=6', 'S1-D0-C1=6']);
  expect(linesOf('cpu').sort()).toEqual([0, 2, 3, 4, 5, 6, 7].map((cpu) => `CPU${cpu}=3`));
});

test('a bad change leaves the measurement running, and a stopped one keeps its totals', () => {
  const machine = build(steady);
  const measurement = openDriver(machine.bus).start({ events: ['rc0'] });
  expect(() => measurement.add({ events: ['rc1', 'no_such_event'] })).toThrow(InputError);
  expect(() => measurement.remove({ events: ['rc0', 'rc1'] })).toThrow(InputError);
  machine.advance('1us');
  expect(valuesOf(measurement.stop())).toEqual([3000n]);
  machine.advance('1us');
  expect(valuesOf(measurement.stop())).toEqual([3000n]);
  expect(() => measurement.add({ events: ['rc1'] })).toThrow(DriverError);
});

describe('beside other owners', () => {
  test.each([0, 1])('two measurements are both right, and restore all, when number %i stops first', (first) => {
    const scenario = { ...steady, writes: [[0, GLOBAL_CONTROL, 0n]] };
    const machine = build(scenario);
    const both = [many.slice(0, 4), many.slice(4, 9)].map((events) => ({
      truth: truthSince(machine, events),
      measurement: openDriver(machine.bus).start({ events }),
    }));
    for (const { truth, measurement } of [both[first], both[1 - first]]) {
      machine.advance('10ms');
      expect(valuesOf(measurement.stop())).toEqual(truth());
    }
    expectUntouched(machine, scenario);
  });

  test('with every counter taken, nothing is counted or written', () => {
    const machine = build({ writes: upTo(6).map((n) => [0, control(n), 0x430076n]) });
    const { bus, writes } = watch(machine.bus);
    expect(measure(machine, { events: ['instructions'] }, '1ms', bus).counts[0].status).toBe('not counted');
    expect(writes()).toEqual([]);
  });

  test.each([
    ['reprogrammed', control(0), 0x4300c2n],
    ['disabled', control(0), 0x0300c0n],
    ['zeroed', counter(0), 0n],
    ['switched off', GLOBAL_CONTROL, 0x3en],
    ['frozen', 0xc0000303, 1n << 59n],
  ])('a counter that is %s from outside is not shown as measured', (_, address, value) => {
    const machine = build({ settings: { ...oneCpu, smt: true } });
    const measurement = openDriver(machine.bus).start({ events: ['instructions', 'umc_mem_clk'], metrics: ['ipc'] });
    machine.advance('1ms');
    measurement.read();
    machine.bus.writeMsr(1, address, value);
    machine.advance('1us');
    const { counts, metrics } = measurement.stop();
    for (const line of [counts[0], metrics[0]]) expect(line).toMatchObject({ status: 'not counted', value: undefined });
    expect(counts[1].value).toBe(3_003_000n);
  });

  function expectLeftAlone(machine, measurement, slot) {
    machine.bus.writeMsr(0, counter(slot), 0n);
    machine.bus.writeMsr(0, control(slot), 0x430076n);
    machine.advance('5ms');
    const reading = measurement.stop();
    expect(machine.bus.readMsr(0, control(slot))).toBe(0x430076n);
    expect(machine.bus.readMsr(0, counter(slot))).toBe(15_000_000n);
    return reading;
  }

  test('a stolen counter is left to the thief', () => {
    const machine = build(steady);
    expectLeftAlone(machine, openDriver(machine.bus).start({ events: many }), 2);
  });

  test('when half of a pair is stolen, the Merge comes out, so that the thief reads no garbage', () => {
    const machine = build(steady);
    const measurement = openDriver(machine.bus).start({ events: [FLOPS] });
    machine.bus.writeMsr(0, control(0), 0x430076n);
    expect(measurement.read().counts[0].status).toBe('not counted');
    machine.advance('1us');
    expect(machine.bus.readMsr(0, counter(0))).toBe(2n ** 44n + 3000n);
  });

  test('a counter that its owner has paused stays paused', () => {
    const machine = build({
      writes: [
        [0, GLOBAL_CONTROL, 0n],
        [0, control(0), 0x430076n],
      ],
    });
    expect(measure(machine, { events: ['cycles'] }, '1us').counts[0].value).toBe(3000n);
    expect(machine.bus.readMsr(0, counter(0))).toBe(0n);
  });

  test('a counter that was freed by a removal is left to its next owner', () => {
    const machine = build(steady);
    const measurement = openDriver(machine.bus).start({ events: ['rc0', 'rc1'] });
    measurement.remove({ events: ['rc1'] });
    expect(expectLeftAlone(machine, measurement, 1).counts[0].value).toBe(15_000_000n);
  });

  test.each([0, 1])(
    'a counter that is taken while it is between turns, in round %i, is left to its new owner',
    (round) => {
      const machine = build(steady);
      const events = [`{${many.slice(0, 4)}}`, `{${many.slice(4, 10)}}`];
      const measurement = openDriver(machine.bus).start({ events, turn: '1ms' });
      machine.advance(`${2 * round}ms`);
      const idle = upTo(6).find((n) => !(machine.bus.readMsr(0, control(n)) & (1n << 22n)));
      const values = valuesOf(expectLeftAlone(machine, measurement, idle));
      expect(values).toEqual(steadyCounts(10, BigInt(2 * round + 5) * 3_000_000n));
    },
  );
});

test.each([
  ['Zen 6', 0x00b50f00],
  ['Zen 1', 0x00800f12],
])('%s gets the architectural core events, and nothing else', (_, signature) => {
  const machine = createMachine({ ...oneCpu, signature }, { workload: { ipc: 2 } });
  const { bus, accesses } = watch(machine.bus);
  const driver = openDriver(bus);
  const measurement = driver.start({ events: ['instructions', 'cycles'], metrics: ['ipc'] });
  machine.advance({ cycles: 1000 });
  expect([driver.part, ...valuesOf(measurement.stop())]).toEqual(['architectural', 2000n, 1000n]);
  for (const events of ['ex_ret_ops', 'l3_lookup_state.l3_miss', 'amd_df/event=0x1f/', 'irperf'])
    expect(() => driver.start({ events })).toThrow('unknown');
  const isCore = ({ address }) =>
    (address >= 0xc0010200 && address <= 0xc001020b) || address >>> 2 === 0xc0000300 >>> 2;
  expect(accesses.filter((each) => !isCore(each))).toEqual([]);
});

test('Bulldozer is refused before any register is touched', () => {
  const { bus, accesses } = watch(createMachine({ ...oneCpu, signature: 0x00600f12 }).bus);
  expect(() => openDriver(bus)).toThrow('not supported: AuthenticAMD, family 0x15');
  expect(accesses).toEqual([]);
});

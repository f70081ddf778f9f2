import { turnLengthNs } from '../../driver/plan/timing';
import { BusError, DriverError, InputError, openDriver } from '../../index';
import { upTo } from '../support/numbers';
import { bench, FAST, outcomesOf, saying, SLOW } from './rig';

const linesOf = ({ counts }) => counts.map(({ event, value }) => [event, value]);

test.each([
  [{ events: FAST, event: FAST }, /event/],
  [{ events: FAST, per: 'sockets' }, /^unknown breakdown 'sockets'/],
  [{ events: FAST, turn: 4 }, "turn is a duration with its unit, such as '4ms'"],
  [{ events: FAST, duration: '0s' }, /^duration: /],
  [{ events: FAST, interval: 'often' }, /^interval: /],
  [{ events: [FAST, 7] }, 'events must be a string or a list of strings'],
  [{ metrics: {} }, 'metrics must be a string or a list of strings'],
  [{ events: FAST, cpus: [] }, 'cpus must be a list of one CPU number or more'],
  [{ events: FAST, cpus: 0 }, 'cpus must be a list of one CPU number or more'],
  [
    { events: 'amd_umc_2/umc_mem_clk/' },
    /'amd_umc_2\/umc_mem_clk\/': there is no amd_umc_2; .* are amd_umc_0 to amd_umc_1$/,
  ],
])('%j is refused before any write', (request, message) => {
  const rig = bench('zen5');
  expect(() => rig.start(request)).toThrow(InputError);
  expect(() => rig.start(request)).toThrow(message);
  expect(rig.writes()).toEqual([]);
});

test('the driver names its part, and its errors their kind', () => {
  const { bus } = bench('haswell');
  expect([openDriver(bus, { eventsFiles: [] }).part, new DriverError('').name]).toEqual(['haswell', 'DriverError']);
  expect(() => openDriver(bus, { files: [] })).toThrow(InputError);
});

describe('changes', () => {
  test.each([
    ['add', { event: SLOW }, /event/],
    ['remove', { events: SLOW }, `'${SLOW}' is not being counted, so it cannot be removed`],
    ['remove', { events: 'cycles' }, "'cycles' is not being counted"],
    ['remove', { metrics: 'gflops' }, "'gflops' is not being counted"],
    ['remove', { events: 'branches' }, "a group is removed whole; name 'branch-misses' too"],
    ['remove', { events: 'amd_umc_1/umc_mem_clk/' }, 'is not being counted'],
  ])('%s(%j) is refused, and changes nothing', (how, targets, message) => {
    const rig = bench('zen5');
    const measurement = rig.start({
      events: [FAST, '{branches,branch-misses}', 'amd_umc_0/umc_mem_clk/'],
      metrics: 'ipc',
    });
    expect(() => measurement[how](targets)).toThrow(message);
    rig.run(100);
    expect(outcomesOf(measurement.stop())[0]).toBe(200n);
  });

  test('what is removed cannot be removed again, and carries on from its totals when it is added', () => {
    const rig = bench('zen5');
    const targets = { events: `{${SLOW},tsc}`, metrics: 'ipc' };
    const measurement = rig.start(targets);
    rig.run(100);
    measurement.remove(targets);
    rig.expectRestored();
    for (const key of ['events', 'metrics'])
      expect(() => measurement.remove({ [key]: targets[key] })).toThrow('not being counted');
    rig.run(1000);
    measurement.add(targets);
    measurement.add(targets);
    rig.run(100);
    const reading = measurement.stop();
    expect(outcomesOf(reading)).toEqual([200n, 200n, 400n, 200n]);
    expect(reading.metrics).toEqual([{ metric: 'ipc', unit: '', value: 2, status: 'counted', runningShare: 1 }]);
  });

  test('a group is not mistaken for one that begins or ends alike', () => {
    const rig = bench('zen5');
    const measurement = rig.start({ events: [`{${FAST},cycles}`] });
    measurement.add({ events: [FAST, `{${FAST},${SLOW}}`, `{${FAST},cycles,tsc}`] });
    expect(measurement.stop().counts.map(({ event }) => event)).toEqual([
      FAST,
      'cycles',
      FAST,
      FAST,
      SLOW,
      FAST,
      'cycles',
      'tsc',
    ]);
  });

  test('an event that two metrics need is shown once, and counts while either does', () => {
    const rig = bench('zen5');
    const measurement = rig.start({ metrics: ['a=instructions/cycles', 'b=instructions/tsc'] });
    rig.run(100);
    measurement.remove({ metrics: 'a=instructions/cycles' });
    rig.run(100);
    expect(linesOf(measurement.read())).toEqual([
      [FAST, 400n],
      ['cycles', 100n],
      ['tsc', 200n],
    ]);
    measurement.add({ events: 'cycles' });
    rig.run(100);
    expect(linesOf(measurement.stop())).toEqual([
      ['cycles', 100n],
      [FAST, 600n],
      ['tsc', 300n],
    ]);
  });

  test('an event of each core is not the same as that event in each thread', () => {
    const rig = bench('skylake', { settings: { smt: true } });
    const measurement = rig.start({ events: ['cycles', 'cycles:once_per_core'] });
    measurement.remove({ events: 'cycles' });
    rig.run(100);
    expect(outcomesOf(measurement.stop())).toEqual([0n, 100n]);
  });

  test('another unit keeps the timing of its turns', () => {
    const rig = bench('silvermont');
    const measurement = rig.start({ events: upTo(4).map((n) => `instructions:c=${n + 1}`), turn: '100ns' });
    rig.run(150);
    measurement.add({ events: 'tsc' });
    rig.run(150);
    expect(measurement.stop().counts.map(({ runningNs }) => runningNs)).toEqual([200n, 200n, 100n, 100n, 150n]);
  });

  test('none is possible after the end, when `read` gives the totals still', () => {
    const rig = bench('zen5');
    const measurement = rig.start({ events: FAST });
    expect(measurement.stop()).toBe(measurement.read());
    for (const call of [() => measurement.lap(), () => measurement.remove({ events: 'no such event' })])
      expect(call).toThrow('the measurement has been stopped');
  });
});

test('times are counted from the start, and from the last lap', () => {
  const rig = bench('zen5');
  rig.run(5000);
  const measurement = rig.start({ events: FAST });
  const after = (ns, call) => (rig.run(ns), measurement[call]().elapsedNs);
  expect([after(10, 'lap'), after(20, 'read'), after(30, 'lap'), after(40, 'lap'), after(50, 'stop')]).toEqual([
    10n,
    30n,
    50n,
    40n,
    150n,
  ]);
});

describe('results', () => {
  test('a count has these keys, and its label', () => {
    expect(bench('zen5').measure({ events: 'cpu/event=0xc0,name=done/' })).toStrictEqual({
      elapsedNs: 1000n,
      metrics: [],
      counts: [
        {
          ...{
            event: 'done',
            expression: 'cpu/event=0xc0,name=done/',
            status: 'counted',
            value: 2000n,
            rawValue: 2000n,
          },
          ...{
            enabledNs: 1000n,
            runningNs: 1000n,
            boxes: ['cpu_0'],
            spans: [{ box: 'cpu_0', fromNs: 0n, toNs: 1000n }],
          },
        },
      ],
    });
  });

  test.each([
    ['merge', 'not supported', 'Merge counts nothing, and the driver adds it where it is needed'],
    ['umc_mem_clk', 'not supported', 'this machine has no amd_umc counters'],
    ['amd_umc_3/umc_mem_clk/', 'not supported', 'this machine has no amd_umc counters'],
  ])('%s is %s, in any breakdown', (events, status, reason) => {
    for (const per of [undefined, 'box', 'cpu'])
      expect(bench('zen5', { settings: { umcs: 0 } }).measure({ events, per }).counts).toMatchObject([
        { status, reason },
      ]);
  });

  test.each([
    ['zero=instructions/(cycles-cycles)', 'not counted', 'its formula divides by zero'],
    [`huge=${Array(110).fill('cycles').join('*')}`, 'not counted', 'its value is too large to show'],
    ['none=cycles/umc_mem_clk', 'not supported', 'umc_mem_clk: this machine has no amd_umc counters'],
  ])('a metric without a value says why (%#)', (metrics, status, reason) => {
    const reading = bench('zen5', { settings: { umcs: 0 } }).measure({ metrics });
    expect(reading.metrics).toStrictEqual([
      { metric: metrics.split('=')[0], unit: '', value: undefined, status, reason, runningShare: 1 },
    ]);
  });

  test('a metric is scaled, knows its parent, and has the least share of its events', () => {
    const rig = bench('zen5', { workload: { memory: { read: '6.4GB/s' } } });
    const { metrics } = rig.measure(
      { metrics: ['memory_bandwidth_read', 'retiring', 'retiring_fastpath'], turn: '100ns' },
      10 ** 4,
    );
    expect(metrics.map(({ parent }) => parent)).toEqual([undefined, undefined, 'retiring']);
    expect(metrics.slice(0, 2).map(({ value, unit }) => [value, unit])).toEqual([
      [6400, 'MB/s'],
      [25, '%'],
    ]);
    const events = upTo(4).map((n) => `instructions:c=${n + 1}`);
    const shared = bench('silvermont').measure({ events, metrics: 'm=branches/tsc', turn: '100ns' }, 3000);
    expect(shared.metrics[0].runningShare).toBe(0.4);
  });

  test('a run that is too short for an event to have had its turn says so', () => {
    const events = upTo(3).map((n) => `instructions:c=${n + 1}`);
    expect(outcomesOf(bench('silvermont').measure({ events }, 0))).toEqual([
      0n,
      0n,
      saying(/^its turn on a counter never came/),
    ]);
  });

  describe('broken down', () => {
    const settings = { sockets: 2, cores: 2, smt: true, umcs: 2 };
    function places(request, kind = 'counts', name = 'zen5') {
      const rig = bench(name, { settings: name === 'zen5' ? settings : { cores: 2, smt: true } });
      const lines = rig.measure(request, 10)[kind];
      return lines.map(({ location, value }) => `${location.label} ${location.scope} ${location.cpus} ${value}`);
    }

    test.each([
      [{ events: 'cycles', per: 'cpu', cpus: [5, 0] }, ['CPU0 thread 0 10', 'CPU5 thread 5 10']],
      [{ events: 'cycles', per: 'core', cpus: [5, 4, 0] }, ['S0-D0-C0 core 0,4 20', 'S0-D0-C1 core 5 10']],
      [{ events: 'cycles', per: 'socket', cpus: [6, 4, 1] }, ['S0 socket 1,4 20', 'S1 socket 6 10']],
      [{ events: 'cycles', per: 'box', cpus: [1] }, ['cpu_1 thread 1 10']],
      [{ events: 'umc_mem_clk', per: 'cpu', cpus: [7, 3] }, ['CPU3 socket 3,7 20']],
      [{ events: 'umc_mem_clk', per: 'box', cpus: [2] }, ['amd_umc_2 socket 2 10', 'amd_umc_3 socket 2 10']],
    ])('%j', (request, expected) => {
      expect(places(request)).toEqual(expected);
    });

    test.each([
      [{ metrics: 'm=cycles/tsc', per: 'box', cpus: [0, 1] }, ['CPU0 thread 0 1', 'CPU1 thread 1 1']],
      [{ metrics: 'm=cycles/umc_mem_clk', per: 'box', cpus: [0, 2, 3] }, ['S0 socket 0 0.5', 'S1 socket 2,3 1']],
      [{ metrics: 'm=cycles/amd_umc_0@umc_mem_clk@', per: 'socket' }, ['S0 socket 0,1,2,3,4,5,6,7 8']],
    ])('%j', (request, expected) => {
      expect(places(request, 'metrics')).toEqual(expected);
    });

    test('an event of the whole core covers both threads', () => {
      const request = { metrics: 'retiring', per: 'box', cpus: [3] };
      expect(places(request, 'metrics', 'skylake')).toEqual([saying(/^S0-D0-C1 core 1,3 /)]);
    });
  });
});

test.each([
  [{ turnNs: 7n, durationNs: 10n ** 9n }, 3, 0n, 7n],
  // Nothing is known: 1 ms, or 1/120 of the time so far.
  [{}, 3, 10n ** 8n, 10n ** 6n],
  [{}, 3, 12n * 10n ** 9n, 10n ** 8n],
  [{ durationNs: 12n * 10n ** 9n }, 3, 12n * 10n ** 9n, 10n ** 8n],
  [{ durationNs: 10n ** 9n }, 3, 24n * 10n ** 9n, 2n * 10n ** 8n],
  // About 120 turns, in whole rounds, of 1 ms at least unless one round is all that fits.
  [{ durationNs: 12n * 10n ** 9n }, 3, 0n, 10n ** 8n],
  [{ durationNs: 12n * 10n ** 6n }, 3, 0n, 10n ** 6n],
  [{ durationNs: 1000n }, 3, 0n, 334n],
  // 60 rounds of two turns do not divide a second into whole microseconds, and 50 do.
  [{ durationNs: 10n ** 9n }, 2, 0n, 10n ** 7n],
  [{ durationNs: 10n ** 9n }, 3, 0n, 8_333_334n],
  // Only 2 rounds, half of the 4 that fit, would give whole microseconds.
  [{ durationNs: 8_012_000n }, 2, 0n, 1_001_500n],
  [{ intervalNs: 12n * 10n ** 8n }, 3, 0n, 10n ** 7n],
  [{ intervalNs: 12n * 10n ** 8n, durationNs: 12n * 10n ** 9n }, 3, 0n, 10n ** 8n],
  [{ intervalNs: 12n * 10n ** 9n, durationNs: 12n * 10n ** 8n }, 3, 0n, 10n ** 7n],
])('case %#: the length of a turn', (pace, turns, elapsedNs, expected) => {
  expect(turnLengthNs(pace, turns, elapsedNs)).toBe(expected);
});

test('turns grow with the time since the start, and only between rounds', () => {
  const rig = bench('silvermont');
  rig.machine.advance('1h');
  const measurement = rig.start({ events: upTo(4).map((n) => `instructions:c=${n + 1}`) });
  const times = () => measurement.read().counts.map(({ runningNs }) => runningNs);
  rig.machine.advance('3ms');
  expect(times()).toEqual([2_000_000n, 2_000_000n, 1_000_000n, 1_000_000n]);
  const changes = new Set();
  rig.machine.traffic.subscribe(({ kind, timeNs }) => kind === 'write' && changes.add(timeNs));
  rig.machine.advance('150ms');
  const [first, second, third, fourth, fifth] = [...changes].filter((ns) => ns >= 3_600_122_000_000n);
  expect([second - first, third - second, fourth - third, fifth - fourth]).toEqual([
    1_016_666n,
    1_016_666n,
    1_033_611n,
    1_033_611n,
  ]);
});

describe('what CPUID says', () => {
  const saysAt = (name, leaf, change, settings) =>
    bench(name, {
      settings,
      overrides: (bus) => ({
        cpuid(cpu, asked, subleaf) {
          const answer = bus.cpuid(cpu, asked, subleaf);
          return asked === leaf ? { ...answer, ...change(answer, subleaf) } : answer;
        },
      }),
    });
  const HIDDEN = 'CPUID shows no performance counters; a virtual machine may be hiding them';

  test.each([
    ['zen5', 0x80000022, ({ ebx }) => ({ ebx: ebx & ~0xf }), HIDDEN],
    ['skylake', 0xa, () => ({ eax: 0x07300401 }), HIDDEN],
    ['skylake', 0xa, () => ({ eax: 0x07300004 }), HIDDEN],
    [
      'skylake',
      0xa,
      () => ({ eax: 0x07280404 }),
      'CPUID gives counters of 40 bits, and those of Intel Skylake have 48',
    ],
  ])('%s is refused for its leaf %d (%#)', (name, leaf, change, message) => {
    expect(() => openDriver(saysAt(name, leaf, change).bus)).toThrow(message);
  });

  test.each([
    ['zen5', 0x80000000, () => ({ eax: 0x80000026 }), FAST, 2000n],
    ['zen5', 0x80000000, () => ({ eax: 0x80000022 }), FAST, 2000n],
    ['zen5', 0x80000000, () => ({ eax: 0x80000021 }), 'umc_mem_clk', /no amd_umc/],
    ['zen5', 0x80000022, () => ({ eax: 0 }), FAST, 2000n],
    ['zen5', 0x80000026, () => ({ ecx: 0 }), FAST, 2000n],
    ['zen5', 0x80000008, () => ({ ebx: 0 }), 'irperf', /CPUID shows no such counter/],
    ['zen5', 0x80000001, () => ({ ecx: 0 }), 'l3_lookup_state.l3_miss', /no amd_l3/],
    ['zen5', 0x80000001, () => ({ ecx: 0 }), 'amd_df/event=0x1f/', /no amd_df/],
    ['zen5', 0x80000022, () => ({ ebx: 6 }), 'amd_df/event=0x1f/', /no amd_df/],
    ['zen5', 0x80000022, () => ({ ebx: 6 }), 'umc_mem_clk', /no amd_umc/],
    [
      'zen5',
      0x80000022,
      ({ ebx }) => ({ ebx: (ebx & ~0xf) | 1 }),
      'fp_ret_sse_avx_ops.all',
      /no counter of this machine/,
    ],
    ['skylake', 0, () => ({ eax: 0xa }), FAST, 2000n],
    ['skylake', 0xa, () => ({ eax: 0x07300402 }), FAST, 2000n],
    ['skylake', 0xa, () => ({ edx: 0x503 }), 'ref-cycles', /every counter/],
    ['skylake', 6, () => ({ ecx: 0 }), 'aperf', /CPUID shows no such counter/],
  ])('%s, leaf %d (%#), decides whether an event is counted', (name, leaf, change, events, outcome) => {
    const [found] = outcomesOf(saysAt(name, leaf, change).measure({ events }));
    expect(found).toEqual(typeof outcome === 'bigint' ? outcome : saying(outcome));
  });

  test('PERF_CAPABILITIES is not read where it does not exist', () => {
    const rig = saysAt('skylake', 1, () => ({ ecx: 0 }));
    rig.measure({ events: SLOW });
    expect(rig.accesses.filter(({ address }) => [0x345, 0x4c1].includes(address))).toEqual([]);
  });

  test.each([
    ['bonnell', 1, () => ({})],
    ['knc', 1, () => ({})],
    ['nehalem', 0xb, () => ({ eax: 0, ebx: 0, edx: 0 })],
    ['nehalem', 0, () => ({ eax: 0xa })],
    ['nehalem', 0, () => ({ eax: 0xb })],
  ])('%s has its CPUs placed with or without leaf 0xB (%#)', (name, leaf, change) => {
    const rig = saysAt(name, leaf, change, { sockets: 2, cores: 2, smt: true });
    const { counts } = rig.measure({ events: 'tsc', per: 'core' }, 1);
    expect(counts.map(({ location }) => `${location.label} ${location.cpus.slice(0, 2)}`)).toEqual([
      'S0-D0-C0 0,4',
      'S0-D0-C1 1,5',
      'S1-D0-C0 2,6',
      'S1-D0-C1 3,7',
    ]);
  });
});

describe('discovery looks no further than it must', () => {
  test('at the CPUs that are measured, and once', () => {
    const asked = [];
    const cpuid =
      (bus) =>
      (cpu, ...rest) => (asked.push(cpu), bus.cpuid(cpu, ...rest));
    const rig = bench('skylake', { settings: { cores: 4 }, overrides: (bus) => ({ cpuid: cpuid(bus) }) });
    const driver = openDriver(rig.bus);
    const count = () => driver.start({ events: FAST, cpus: [2] }).stop();
    count();
    expect(new Set(asked.splice(0))).toEqual(new Set([0, 2]));
    count();
    expect(asked).toEqual([]);
  });

  test('at the sockets that are measured', () => {
    const rig = bench('skylake-sp', { settings: { sockets: 2 } });
    rig.measure({ events: 'UNC_M_CLOCKTICKS', cpus: [0] });
    expect(rig.accesses.filter(({ name }) => name?.startsWith('0000:ae:0a'))).toEqual([]);
  });
});

test('a counter in PCI space whose high half never holds still is an error', () => {
  let high = 0n;
  const readPci = (bus) => (name, offset) =>
    offset === 0xd4 && name.includes('0a.2') ? high++ : bus.readPci(name, offset);
  const rig = bench('skylake-sp', { overrides: (bus) => ({ readPci: readPci(bus) }) });
  expect(() => rig.start({ events: 'uncore_imc_0/event=0xff/' })).toThrow(
    'the counter at offset 0xd0 of 0000:3a:0a.2 never reads the same twice',
  );
  expect(high).toBe(5n);
});

test('a #GP while the boxes are looked for is an error, and no reason to go without them', () => {
  const readMsr = (bus) => (cpu, address) => {
    if (address === 0x345) throw new BusError('EIO', '#GP');
    return bus.readMsr(cpu, address);
  };
  expect(() => bench('skylake', { overrides: (bus) => ({ readMsr: readMsr(bus) }) }).start({ events: FAST })).toThrow(
    '#GP',
  );
});

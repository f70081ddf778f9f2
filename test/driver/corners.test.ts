import { BusError } from '../../index';
import { upTo } from '../support/numbers';
import { allowingAllBut, bench, EN, FAST, outcomesOf, SLOW } from './rig';

const CYCLES = 0x430076n;
const thresholds = (count) => upTo(count).map((n) => `instructions:c=${n + 1}`);
const offcore = (value) => `cpu/event=0xb7,umask=1,offcore_rsp=${value}/`;

describe('a box that is out of reach', () => {
  const refusing = (isRefused, code) => (bus) => ({
    onlineCpus: () => bus.onlineCpus().filter((cpu) => code !== 'ENXIO' || !isRefused(cpu)),
    ...Object.fromEntries(
      ['readMsr', 'writeMsr'].map((method) => [
        method,
        (cpu, address, value) => {
          if (isRefused(cpu, address, value)) throw new BusError(code, 'refused');
          return bus[method](cpu, address, value);
        },
      ]),
    ),
  });

  test('is put back at once', () => {
    const overrides = refusing((_, address, value) => address === 0xc0010202 && value === 0x14300c0n, 'EPERM');
    const rig = bench('zen5', { overrides });
    const measurement = rig.start({ events: [FAST, SLOW] });
    rig.run(100);
    rig.expectRestored();
    expect(outcomesOf(measurement.stop())).toEqual(['refused (EPERM)', 'refused (EPERM)']);
  });

  test('because its CPU is offline is put back when that returns, if its events have been removed', () => {
    let isOffline = false;
    const rig = bench('zen5', {
      settings: { cores: 2 },
      overrides: refusing((cpu) => isOffline && cpu === 0, 'ENXIO'),
    });
    const measurement = rig.start({ events: [FAST, SLOW] });
    isOffline = true;
    measurement.remove({ events: SLOW });
    isOffline = false;
    measurement.read();
    expect([0xc0010200, 0xc0010202].map((address) => rig.read(address))).toEqual([0x4300c0n, 0n]);
  });

  test('is not taken for offline because one of its CPUs is', () => {
    const rig = bench('zen5', { settings: { cores: 2 }, faults: ['cpu-offline=1@10ns', 'dead-box=amd_umc_0'] });
    const measurement = rig.start({ events: FAST });
    rig.run(100);
    measurement.read();
    measurement.add({ events: 'amd_umc_0/umc_mem_clk/' });
    const made = rig.accesses.length;
    measurement.read();
    expect(rig.accesses.slice(made).filter(({ address }) => address >= 0xc0010800)).toEqual([]);
  });
});

describe('a counter is restarted on the way', () => {
  const holdsAfter = (events, address, ns) => {
    const rig = bench('zen5', {
      workload: { events: { 'umc_cas_cmd.rd': 1 } },
      overrides: (bus) => ({ clock: { nowNs: () => bus.clock.nowNs(), scheduler: bench('knc').bus.clock.scheduler } }),
    });
    const measurement = rig.start({ events });
    rig.run(ns);
    measurement.read();
    return rig.read(address);
  };

  test('only if it saturates, and once it is half full', () => {
    const [start, half] = [2n ** 44n, 2n ** 47n];
    const umcAfter = (ns) => holdsAfter('amd_umc_0/umc_cas_cmd.rd/', 0xc0010801, ns);
    expect([half - start - 1n, half - start].map(umcAfter)).toEqual([half - 1n, start]);
    expect(holdsAfter(SLOW, 0xc0010201, half)).toBe(start + half);
  });
});

test('a count that is set back from outside says so', () => {
  const rig = bench('zen5');
  const measurement = rig.start({ events: FAST });
  rig.run(100);
  measurement.read();
  rig.write(0xc0010201, 0n);
  expect(outcomesOf(measurement.stop())).toEqual(['its counter was written from outside']);
});

test('an event that nothing could count says so, though counters have been refused too', () => {
  const rig = bench('skylake', { overrides: allowingAllBut({ 0x38f: 0n }), writes: [[0, 0x38f, 0xfen]] });
  expect(outcomesOf(rig.measure({ events: [SLOW, 'OFFCORE_RESPONSE', 'ref-cycles'] }))).toEqual([
    1000n,
    'it counts nothing without a value for its filter register',
    'writing 0x38f (EACCES)',
  ]);
});

describe('where accesses take time, an owner keeps a counter that it takes', () => {
  const thiefAt = (rig, isDue, address, value, cpu) => {
    const thief = rig.machine.traffic.subscribe((access) => {
      if (!isDue(access)) return;
      rig.write(address, value, cpu);
      thief.unsubscribe();
    });
  };
  const options = { settings: { cores: 2 }, faults: ['access-time=100ns'] };

  test('between the plan and the claim', () => {
    const rig = bench('zen5', options);
    thiefAt(rig, ({ address }) => address === 0xc0000301, 0xc0010200, CYCLES, 1);
    const { counts, elapsedNs } = rig.measure({ events: [FAST, SLOW] });
    expect(counts.map(({ value }) => value)).toEqual([4n * elapsedNs, 2n * elapsedNs]);
    expect(rig.writes().filter(({ cpu, address }) => cpu === 1 && address === 0xc0010200)).toEqual([]);
  });

  test('between the reading and the end of a turn', () => {
    const rig = bench('goldmont', options);
    const measurement = rig.start({ events: thresholds(8), turn: '100us' });
    thiefAt(rig, ({ kind }) => kind === 'write', 0x186, 0x43003cn, 1);
    const made = rig.accesses.length;
    rig.run(150_000);
    measurement.stop();
    expect(
      rig.accesses
        .slice(made)
        .filter(({ cpu, address, value }) => cpu === 1 && address === 0x186 && value !== undefined),
    ).toEqual([]);
  });

  test('from the odd half of a pair that is about to start', () => {
    const rig = bench('zen5', options);
    thiefAt(rig, ({ kind }) => kind === 'write', 0xc0010202, CYCLES, 1);
    rig.measure({ events: 'fp_ret_sse_avx_ops.all' });
    expect(rig.writes().filter(({ cpu, address }) => cpu === 1 && address === 0xc0010202)).toEqual([]);
  });
});

test('an event moves to the other offcore register, on the same counter, when it must', () => {
  const rig = bench('knl');
  const measurement = rig.start({ events: offcore('0x10001') });
  // Bit 38 is in the first register alone.
  measurement.add({ events: offcore('0x4000000001') });
  expect([0x186, 0x187].map((address) => rig.read(address) & 0xffffn).sort()).toEqual([0x1b7n, 0x2b7n]);
  expect([0x1a6, 0x1a7].map((address) => rig.read(address))).toEqual([0x40_0000_0001n, 0x10001n]);
});

test("a sibling's load-latency threshold is its own, though the offcore registers are shared", () => {
  const writes = [
    [1, 0x3f6, 64n],
    [1, 0x186, 0x43100bn],
  ];
  const rig = bench('nehalem', { settings: { smt: true }, writes });
  const [count] = rig.measure({ events: 'cpu/event=0x0b,umask=0x10,ldlat=8/', cpus: [0] }).counts;
  expect(count.status).toBe('counted');
});

test('both PEBS bits of a counter are cleared before it is used, and put back', () => {
  const rig = bench('skylake', { writes: [[0, 0x3f1, 0x3_0000_0003n]] });
  const measurement = rig.start({ events: [SLOW, 'instructions:c=2'] });
  expect(rig.read(0x3f1)).toBe(0n);
  measurement.remove({ events: 'instructions:c=2' });
  expect(rig.read(0x3f1)).toBe(0x2_0000_0002n);
});

test("a CHA's filter that another owner does not use is reset all the same", () => {
  const rig = bench('skylake-sp', {
    writes: [
      [0, 0xe05, 0x28n],
      [0, 0xe06, 0x40033n],
      [0, 0xe04, 0x402135n],
    ],
  });
  rig.start({ events: 'uncore_cha_0/event=0/' });
  expect([rig.read(0xe05), rig.read(0xe06)]).toEqual([0n, 0x40033n]);
});

test('a unit control that does not read back is no dead box', () => {
  const overrides = (bus) => ({ readMsr: (cpu, address) => (address === 0xe00 ? 0n : bus.readMsr(cpu, address)) });
  expect(outcomesOf(bench('skylake-sp', { overrides }).measure({ events: 'uncore_cha_0/event=0/' }))).toEqual([1000n]);
});

test("an uncore counter's longest period is half its range", () => {
  const rig = bench('skylake');
  rig.sample({ events: 'UNC_ARB_TRK_REQUESTS.ALL', period: 2n ** 50n });
  expect(rig.read(0x3b0)).toBe(2n ** 43n + 1n);
});

describe("Skylake-SP's boxes", () => {
  const per_socket = [
    { node: 5, chas: 1, buses: [0x40, 0x41, 0x42, 0x43, 0x44], trained_links: [0, 2] },
    { node: 2, chas: 3, buses: [0, 1, 2, 3], links: [1], trained_links: [1] },
  ];
  const boxesOf = (events, hidden = []) => {
    const overrides = (bus) => ({
      pciFunctions: () => bus.pciFunctions().filter((name) => !hidden.some((end) => name.endsWith(end))),
    });
    const { counts } = bench('skylake-sp', { settings: { sockets: 2, per_socket }, overrides }).measure({ events }, 1);
    return counts[0].boxes.map((name) => name.replace(/.*_/, '')).join(' ');
  };

  test.each([
    ['UNC_IIO_CLOCKTICKS', [], '0@S0 1@S0 2@S0 3@S0 4@S0 0@S1 1@S1 2@S1 3@S1'],
    ['UNC_IIO_CLOCKTICKS', [':08.2'], '0@S0 1@S0 2@S0 3@S0 4@S0 0@S1 1@S1 2@S1 3@S1'],
    ['UNC_UPI_CLOCKTICKS', [], '0@S0 2@S0 1@S1'],
    ['UNC_M3UPI_CLOCKTICKS', [], '0@S0 2@S0 1@S1'],
    ['UNC_CHA_CLOCKTICKS', [], '0@S0 0@S1 1@S1 2@S1'],
    ['UNC_CHA_CLOCKTICKS', [':1e.3'], '0@S0 0@S1 1@S1 2@S1'],
  ])('for %s, with %j hidden, are those that have work', (events, hidden, expected) => {
    expect(boxesOf(events, hidden)).toBe(expected);
  });

  test('give the freeze detector a clock, and no other event', () => {
    const rig = bench('skylake-sp', { writes: [[0, 0x703, EN]] });
    rig.start({ events: 'UNC_P_CLOCKTICKS' });
    expect([0x705, 0x706].map((address) => rig.read(address))).toEqual([0n, 0n]);
    expect(rig.machine.registers.readPci('0000:3a:0a.2', 0xf0)).toBe(EN);
  });
});

test('the CPUs of a line are in order, and a metric that names a box has one line', () => {
  const rig = bench('zen5', { settings: { cores: 2, smt: true } });
  const { counts, metrics } = rig.measure({
    events: 'cycles',
    metrics: 'm=cycles/amd_umc_0@umc_mem_clk@',
    per: 'socket',
    cpus: [3, 0, 2],
  });
  expect([counts[0].location.cpus, metrics.map(({ value }) => value)]).toEqual([[0, 2, 3], [3]]);
  const whole = rig.measure({ metrics: 'm=cycles/amd_umc_0@umc_mem_clk@' });
  expect(whole.metrics).toEqual([{ metric: 'm', unit: '', value: 4, status: 'counted', runningShare: 1 }]);
});

test('a sum has no spans if any of its boxes had a break', () => {
  const rig = bench('silvermont', { settings: { cores: 2 }, writes: [[1, 0x186, 0x43003cn]] });
  const { counts } = rig.measure({ events: thresholds(2), turn: '600ns' });
  expect(counts.map(({ value, spans }) => [value, spans])).toEqual([
    [2000n, undefined],
    [2000n, undefined],
  ]);
});

test.each([
  [FAST, 2n ** 47n + 1n],
  ['fp_ret_sse_avx_ops.all', 2n ** 63n + 1n],
])("on Zen 5 the longest period of %s is half its counter's range", (events, preload) => {
  const rig = bench('zen5');
  rig.sample({ events, period: 2n ** 64n - 1n });
  expect(rig.read(0xc0010201)).toBe(preload);
});

test('a Merge on an even counter does not take the odd one below it', () => {
  const writes = [
    [0, 0xc0010200, CYCLES],
    [0, 0xc0010204, 0xf004000ffn],
  ];
  const rig = bench('zen5', { writes });
  rig.start({ events: FAST });
  expect(rig.read(0xc0010202)).toBe(0x4300c0n);
});

test('an MSR whose low half is all ones is no dead box', () => {
  const rig = bench('zen5');
  rig.run(2 ** 32 - 1);
  expect(outcomesOf(rig.measure({ events: 'tsc' }, 0))).toEqual([0n]);
});

test("a counter's own load-latency threshold is held by another owner on the same thread", () => {
  const writes = [
    [0, 0x3f6, 64n],
    [0, 0x186, 0x43100bn],
  ];
  const reading = bench('nehalem', { writes }).measure({ events: 'cpu/event=0x0b,umask=0x10,ldlat=8/' });
  expect(outcomesOf(reading)).toEqual(['another owner is using the filter register that it needs']);
});

test("only the two cores of one of Silvermont's modules share their offcore registers", () => {
  const writes = [
    [2, 0x1a6, 0x10002n],
    [2, 0x186, 0x4301b7n],
  ];
  const rig = bench('silvermont', { settings: { cores: 4 }, writes });
  rig.start({ events: offcore('0x10001'), cpus: [0, 3] });
  expect([0, 3].map((cpu) => rig.read(0x186, cpu))).toEqual([0x4301b7n, 0x4302b7n]);
});

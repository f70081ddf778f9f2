import { openDriver } from '../../index';
import { pmulab } from '../support/cli';
import { upTo } from '../support/numbers';
import { measure, startSampling, valuesOf, watch } from './rig';
import { build, expectUntouched } from './scenarios';

const [LOOKUPS, REQUESTS, CLOCK, READS] = [
  'UNC_CBO_CACHE_LOOKUP.ANY_MESI',
  'UNC_ARB_TRK_REQUESTS.ALL',
  'UNC_CLOCK.SOCKET',
  'DRAM_DATA_READS',
];
const everyUnit = [LOOKUPS, REQUESTS, CLOCK, READS];
const client = (settings = {}, writes = []) => ({
  settings: { extends: 'skylake', clocks: { core: '1GHz', uncore: '1GHz', memory: '1GHz' }, ...settings },
  workload: { events: { [LOOKUPS]: 0.5, [REQUESTS]: 0.25, [READS]: 2 } },
  writes,
});
const outcomes = ({ counts }) => counts.map(({ status, value }) => value ?? status);

test.each(['skylake', 'kabylake'])("%s: the global enable is set, and only the client's addresses are used", (name) => {
  const scenario = client({ extends: name });
  const machine = build(scenario);
  const { bus, accesses, writes } = watch(machine.bus);
  const measurement = openDriver(bus).start({ events: everyUnit });
  expect(machine.bus.readMsr(0, 0xe01)).toBe(0x2000000fn);
  machine.advance('1us');
  expect(valuesOf(measurement.stop())).toEqual([2000n, 250n, 1000n, 2000n]);
  const known = [0x345, 0x394, 0x395, 0x396, 0x3b0, 0x3b1, 0x3b2, 0x3b3, 0xe01, 0xe02];
  known.push(...upTo(4).flatMap((n) => [0x700, 0x701, 0x706, 0x707].map((address) => address + 0x10 * n)));
  expect(accesses.filter(({ address }) => address !== undefined && !known.includes(address))).toEqual([]);
  expect(
    writes().filter(({ address, value }) => address === undefined || (address !== 0xe01 && value & 0x100000n)),
  ).toEqual([]);
  expectUntouched(machine, scenario);
});

test('a global enable that drops withholds the counts that need it', () => {
  const machine = build(client());
  const measurement = openDriver(machine.bus).start({ events: everyUnit });
  machine.advance('1us');
  machine.bus.writeMsr(0, 0xe01, 0n);
  machine.advance('1us');
  expect(outcomes(measurement.stop())).toEqual(['not counted', 'not counted', 'not counted', 4000n]);
});

test("another owner's choice of core for its interrupts stays", () => {
  const { bus } = build(
    client({}, [
      [0, 0x394, 0x500000n],
      [0, 0xe01, 0x20000004n],
    ]),
  );
  openDriver(bus).start({ events: LOOKUPS });
  expect(bus.readMsr(0, 0xe01)).toBe(0x20000004n);
});

test.each([[[0, 1, 2]], [[2, 1, 0]], [[1, 0, 2]]])(
  'measurements that share the global enable can stop in order %j',
  (order) => {
    const machine = build(client());
    const running = [LOOKUPS, REQUESTS, CLOCK].map((events) => openDriver(machine.bus).start({ events }));
    order.forEach((which, n) => {
      machine.advance('1us');
      expect(valuesOf(running[which].stop())).toEqual([[2000n, 250n, 1000n][which] * BigInt(n + 1)]);
    });
    expectUntouched(machine, client());
  },
);

test('every CBo is counted, although cores are offline', () => {
  expect(valuesOf(measure(build(client({ offline: [0, 1, 4, 5] })), { events: LOOKUPS, per: 'box' }, '1us'))).toEqual([
    500n,
    500n,
    500n,
    500n,
  ]);
});

test.each([
  ['an unknown host bridge', { host_bridge: '0x4c43' }, everyUnit],
  ['a zero base address', { imc_base: 0 }, [READS]],
])('%s leaves its events unsupported, with no write and no memory access', (_name, settings, events) => {
  const machine = build(client(settings));
  const { bus, accesses } = watch(machine.bus);
  expect(outcomes(measure(machine, { events }, '1us', bus))).toEqual(events.map(() => 'not supported'));
  expect(() => openDriver(bus).sample({ events, period: 100 })).toThrow(/has no uncore_/);
  expect(accesses.filter(({ value, physical }) => value !== undefined || physical !== undefined)).toEqual([]);
  expect(valuesOf(measure(machine, { events: 'cycles', cpus: [0] }, '1us'))).toEqual([1000n]);
});

describe('the memory controller', () => {
  test('an hour of streaming is exact across hundreds of wraps', () => {
    const lines = pmulab(
      'stat -j --machine skylake --workload stream --duration 1h -M memory_bandwidth_read,memory_bandwidth_write',
    ).json;
    // 24 and 12 GB/s, in lines of 64 bytes.
    expect(lines.map((line) => line['counter-value'] ?? line['metric-value'])).toEqual([
      '1350000000000',
      '675000000000',
      24000,
      12000,
    ]);
  });

  test('is found above 4 GiB, and a run that starts just below the wrap is exact', () => {
    const machine = build({ ...client({ imc_base: '0x7fffff8000' }), headStartNs: 2n ** 31n - 8n });
    expect(valuesOf(measure(machine, { events: READS }, '16ns'))).toEqual([32n]);
  });

  test.each([
    ['100ms', 200_000_000n],
    ['3s', 'not counted'],
  ])('with timers that never fire, a read after %s gives %s', (span, expected) => {
    const [machine, stalled] = [build(client()), build(client())];
    const clock = { nowNs: () => machine.bus.clock.nowNs(), scheduler: stalled.bus.clock.scheduler };
    const reading = measure(
      machine,
      { events: READS, metrics: 'memory_bandwidth_read' },
      span,
      watch(machine.bus, { clock }).bus,
    );
    expect([outcomes(reading), reading.metrics[0].value]).toEqual([[expected], span === '3s' ? undefined : 128_000]);
  });

  test('cannot be sampled', () => {
    expect(() => openDriver(build(client()).bus).sample({ events: READS, period: 10 })).toThrow(/do not interrupt/);
  });
});

describe.each([false, true])('sampling with freeze: %s', (freeze) => {
  test.each([
    [[], 0],
    [[0, 4], 1],
    [[0, 1, 2, 3], 4],
  ])('with CPUs %j offline, every box interrupts CPU %i at the end of each period', (offline, cpu) => {
    const scenario = { ...client({ offline }), workload: { ...client().workload, cpus: 'none' } };
    const machine = build(scenario);
    const { sampling, samples } = startSampling(machine.bus, {
      events: [LOOKUPS, REQUESTS, CLOCK],
      period: 100,
      freeze,
    });
    machine.advance('450ns');
    const timesOf = (event) => samples.filter((each) => each.event === event).map(({ timeNs }) => Number(timeNs));
    expect([LOOKUPS, REQUESTS, CLOCK].map(timesOf)).toEqual([
      [200, 200, 200, 200, 400, 400, 400, 400],
      [400],
      [100, 200, 300, 400],
    ]);
    expect(new Set(samples.map((each) => each.cpu))).toEqual(new Set([cpu]));
    expect(sampling.stop().map(({ value }) => value)).toEqual([900n, 112n, 450n]);
    expectUntouched(machine, scenario);
  });

  test('a core event, and a measurement that starts later, run beside it', () => {
    const machine = build(client());
    const { sampling, samples } = startSampling(machine.bus, {
      events: [CLOCK, 'cycles'],
      cpus: [0, 1],
      period: 100,
      freeze,
    });
    const measurement = openDriver(machine.bus).start({ events: REQUESTS });
    machine.advance('1us');
    expect(samples).toHaveLength(30);
    expect(sampling.stop().map(({ value }) => value)).toEqual([1000n, 2000n]);
    expect(valuesOf(measurement.stop())).toEqual([250n]);
    expectUntouched(machine, client());
  });
});

import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { catalogOf } from '../../events/catalogs';
import { unlistedControl } from '../../events/unlisted-control';
import { createMachine, encodeEvent, openDriver } from '../../index';
import { parts } from '../../pmu/parts';
import { crossCheck, readShared, sharedFolder } from '../support/shared';

const linuxList = (preset) =>
  readdirSync(join(sharedFolder, `vendor/linux-amd${preset}`)).flatMap((file) =>
    JSON.parse(readShared(`vendor/linux-amd${preset}/${file}`)),
  );

/** perf's config, by the formats of Linux's `events/amd/`. No listed event needs bits 60:59. */
function configOf(entry) {
  const value = (key) => BigInt(entry[key] ?? 0);
  const [code, umask] = [value('EventCode'), value('UMask') | value('RdWrMask')];
  const filter =
    (value('EnAllSlices') << 46n) |
    (value('EnAllCores') << 47n) |
    (value('SliceId') << 48n) |
    (value('ThreadMask') << 56n);
  return (code & 0xffn) | ((code >> 8n) << 32n) | ((umask & 0xffn) << 8n) | ((umask >> 8n) << 24n) | filter;
}

function metricsOf(preset, workload, metrics, settings = {}) {
  const machine = createMachine({ extends: preset, cores: 2, ...settings }, { workload });
  const measurement = openDriver(machine.bus).start({ metrics });
  machine.advance('1s');
  return Object.fromEntries(measurement.stop().metrics.map(({ metric, value }) => [metric, value]));
}

describe.each(['zen2', 'zen3', 'zen4'])('%s', (preset) => {
  const catalog = () => catalogOf(parts.find(({ name }) => name === preset));

  crossCheck("every event of Linux's list encodes as the list says, and every metric is there", () => {
    const list = linuxList(preset);
    const events = list.filter(({ EventName }) => EventName);
    expect(events.length).toBeGreaterThan(190);
    expect(events.map(({ EventName }) => [EventName, encodeEvent(preset, EventName).config])).toEqual(
      events.map((entry) => [entry.EventName, configOf(entry)]),
    );
    const names = catalog().metrics.map(({ name }) => name);
    expect(list.filter(({ MetricName }) => MetricName && !names.includes(MetricName))).toEqual([]);
  });

  test("perf's generic names have the kernel's codes", () => {
    const codes = {
      ...{ cycles: 0x76n, instructions: 0xc0n, branches: 0xc2n, 'branch-misses': 0xc3n },
      ...{ 'cache-references': 0xff60n, 'cache-misses': 0x964n, 'stalled-cycles-frontend': 0xa9n },
      ...(preset === 'zen4'
        ? { 'ref-cycles': 0x1_0000_0120n }
        : { 'L1-dcache-loads': 0x40n, 'L1-icache-load-misses': 0x81n }),
    };
    expect(Object.keys(codes).map((name) => encodeEvent(preset, name).config)).toEqual(Object.values(codes));
    if (preset !== 'zen4') expect(() => encodeEvent(preset, 'ref-cycles')).toThrow('is not mapped');
  });

  test('the checker knows every name that the catalog lists, and the masks of LIKWID and libpfm4 for prefetches', () => {
    const known = catalog();
    const controls = [...known.listing(), { name: 'L2 prefetches', unit: known.part.core, config: 0x1f70n }];
    expect(controls.filter(({ unit, config }) => unlistedControl(known, unit, config)).map(({ name }) => name)).toEqual(
      [],
    );
  });

  test('every metric has a value under mixed', () => {
    const names = catalog().metrics.flatMap(({ name, broken }) => (broken ? [] : [name]));
    const values = metricsOf(preset, 'mixed', names, {
      sockets: 2,
      cores: 1,
      smt: true,
      ...(preset === 'zen4' && { umcs: 2 }),
    });
    expect(names.filter((name) => !(values[name] > 0))).toEqual([]);
  });

  test("the metrics give back the workload's figures", () => {
    const workload = { ipc: 1.5, memory: { read: '8GB/s', write: '2GB/s', latency: '80ns' } };
    const values = metricsOf(preset, workload, ['ipc', 'memory_bandwidth_total', 'l3_read_miss_latency']);
    expect(values.ipc).toBe(1.5);
    expect(values.memory_bandwidth_total).toBeCloseTo(10_000, 1);
    // Zen 4 gives nanoseconds, and the others cycles of 3 GHz.
    expect(values.l3_read_miss_latency).toBeCloseTo(preset === 'zen4' ? 80 : 240, 1);
  });
});

test("Zen 4's top-down shares are of six slots, and add up to 100%", () => {
  const topdown = { frontend_bound: '20%', bad_speculation: '10%', smt_contention: '15%', frontend_latency: '50%' };
  const values = metricsOf('zen4', { ipc: 1.5, topdown }, ['PipelineL1', 'frontend_bound_latency']);
  const expected = { frontend_bound: 20, bad_speculation: 10, smt_contention: 15, retiring: 25, backend_bound: 30 };
  for (const [name, share] of Object.entries({ ...expected, frontend_bound_latency: 10 }))
    expect(values[name]).toBeCloseTo(share, 3);
});

test('Zen 3 cannot tell reads from writes, and says so', () =>
  expect(() => metricsOf('zen3', 'mixed', ['memory_bandwidth_read'])).toThrow('counts reads and writes together'));

test.each([
  ['l3_misses', 0xff0f_0000_0040_0104n],
  ['amd_l3/event=4,umask=1,threadmask=3/', 0x030f_0000_0040_0104n],
  ['amd_l3/event=4,umask=1,slicemask=2/', 0xff02_0000_0040_0104n],
  ['amd_l3/config=0x0002000000000104/', 0xff02_0000_0040_0104n],
  ['amd_df/event=0x3007,umask=2/', 0x1800_0000_0040_0207n],
])("on Zen 2, %s gets Linux's control", (event, control) => expect(encodeEvent('zen2', event).control).toBe(control));

test('an empty slice mask is refused', () =>
  expect(() => encodeEvent('zen2', 'amd_l3/event=4,slicemask=0/')).toThrow('slicemask=0 selects nothing'));

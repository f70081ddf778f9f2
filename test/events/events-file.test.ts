import { join } from 'node:path';
import { createMachine, encodeEvent, InputError, openDriver } from '../../index';
import { catalogFor } from '../../events/events-file';
import { parseEvent } from '../../events/parse-event';
import { parts } from '../../pmu/parts';
import { pmulab, scratchFolder } from '../support/cli';
import { crossCheck, readShared, sharedFolder } from '../support/shared';

const save = scratchFolder();
const list = (name, content) => save(name, JSON.stringify(content, null, 2));

const intelList = {
  Header: {},
  Events: [
    {
      EventName: 'NEW_THING.SOME',
      EventCode: '0xEE',
      UMask: '0x02',
      Counter: '1,2',
      CounterMask: '0',
      MSRIndex: '0',
      MSRValue: '0',
    },
    {
      EventName: 'NEW_THING.CYCLES_WITHOUT',
      EventCode: '0xEE',
      UMask: '0x02',
      CounterMask: '1',
      Invert: '1',
      AnyThread: '1',
      EdgeDetect: '0',
    },
    { EventName: 'MY_OFFCORE', EventCode: '0xB7, 0xBB', UMask: '0x01', MSRIndex: '0x1a6,0x1a7', MSRValue: '0x10003' },
    { EventName: 'L2_RQSTS.MISS', EventCode: '0x24', UMask: '0x21' },
    { EventName: 'UNC_X.Y', Unit: 'UPI LL', EventCode: '0x1', UMask: '0x0' },
    { EventName: 'TOO.WIDE', EventCode: '0x1EE', UMask: '0x0' },
  ],
};
const eventsFiles = [list('intel.json', intelList)];
const encode = (event) => encodeEvent('skylake', event, { eventsFiles });

test("a list's events encode as it says, and its names win", () => {
  expect(encode('new_thing.some')).toMatchObject({ config: 0x2een, counters: [1, 2] });
  expect(encode('NEW_THING:CYCLES_WITHOUT').config).toBe(0x1a002een);
  expect(encode('MY_OFFCORE')).toMatchObject({ config: 0x1b7n, config1: 0x10003n });
  expect(encode('L2_RQSTS.MISS').config).toBe(0x2124n);
  expect(encode('L2_RQSTS:REFERENCES').config).toBe(0xff24n);
  expect(encodeEvent('skylake', 'L2_RQSTS.MISS').config).toBe(0x3f24n);
});

test('an event that this part cannot count is refused when it is asked for, with the reason', () => {
  expect(() => encode('UNC_X.Y')).toThrow(/intel.json: UNC_X.Y: skylake has no unit 'upi ll'/);
  expect(() => encode('TOO.WIDE')).toThrow(/0x1ee is too wide/);
});

test('a new event can be given a rate and counted', () => {
  const machine = createMachine('skylake', { eventsFiles, workload: { events: { 'NEW_THING.SOME': 0.5 } } });
  const measurement = openDriver(machine.bus, { eventsFiles }).start({ events: 'NEW_THING.SOME', cpus: [0] });
  machine.advance({ cycles: 1001 });
  expect(measurement.stop().counts[0].value).toBe(500n);
});

test("stat takes Linux's events and metrics, however the file is saved", () => {
  const text = JSON.stringify(
    [
      { EventName: 'my.l3', EventCode: '0x04', UMask: '0x01', Unit: 'L3PMC' },
      { MetricName: 'my_lines', MetricExpr: 'd_ratio(my.l3, duration_time)', ScaleUnit: '1e-6Mlines/s' },
    ],
    null,
    2,
  );
  for (const content of [text, Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'), text.toUpperCase()]) {
    const { json } = pmulab(
      `stat --machine zen5 --workload stream -j -M my_lines --events-file ${save('linux.json', content)}`,
    );
    // The workload's 24 GB/s are 375 million lines, and a few instruction lines hit in the L3.
    expect(json.at(-1)['metric-value']).toBe(375);
  }
});

test.each([
  ['[\n{"EventName": "A",}\n]', /bad.json:2: not valid JSON/],
  ['[\n{"EventName": "A"},\n{"EventName": "B"},\n]\n', /bad.json:4: not valid JSON: Unexpected token ']'$/],
  ['[\n{"EventName": "A"}\n', /bad.json:3: not valid JSON: Unexpected end$/],
  ['[\n// a note\n]', /bad.json:2: not valid JSON: Unexpected token '\/\/ a note'$/],
  ['['.repeat(100), /bad.json:1: nested deeper than the limit/],
  ['{"a": 1}', /expected a list of events/],
  ['[{"Name": "A"}]', /no entry has an EventName/],
  ['[{"EventName": "A", "Unit": "CHA"}]', /zen5 has no unit 'cha'/],
])('a bad list is refused: %s', (content, message) => {
  expect(pmulab(`list events --machine zen5 --events-file ${save('bad.json', content)}`)).toMatchObject({
    status: 2,
    err: [expect.stringMatching(message)],
  });
});

test('metrics that name each other in a circle are refused', () => {
  const path = list('circle.json', [
    { MetricName: 'a', MetricExpr: 'b + cycles' },
    { MetricName: 'b', MetricExpr: 'a' },
  ]);
  const driver = openDriver(createMachine('zen5').bus, { eventsFiles: [path] });
  expect(() => driver.start({ metrics: 'a' })).toThrow(InputError);
});

// The built-in catalogs are held to these lists elsewhere, so the two routes to an encoding must agree.
for (const [machine, path] of [
  ['skylake', 'intel-perfmon/SKL/events/skylake_core.json'],
  ['skylake', 'intel-perfmon/SKL/events/skylake_uncore.json'],
  ['nehalem', 'intel-perfmon/NHM-EP/events/NehalemEP_core.json'],
  ['haswell', 'intel-perfmon/HSW/events/haswell_core.json'],
  ['knl', 'intel-perfmon/KNL/events/knightslanding_core.json'],
  ['skylake-sp', 'intel-perfmon/SKX/events/skylakex_uncore.json'],
  ['skylake-sp', 'intel-perfmon/SKX/events/skylakex_uncore_experimental.json'],
  ['zen5', 'linux-amdzen5/l3-cache.json'],
  ['zen5', 'linux-amdzen5/memory-controller.json'],
]) {
  crossCheck(`${path} loads as published`, () => {
    const part = parts.find(({ name }) => name === machine);
    const [builtIn, loaded] = [
      catalogFor(part),
      catalogFor(part, { eventsFiles: [join(sharedFolder, 'vendor', path)] }),
    ];
    const content = JSON.parse(readShared(`vendor/${path}`));
    const names = (content.Events ?? content).flatMap(({ EventName }) => EventName ?? []);
    const encoding = (catalog, name) => {
      const { unit, config, filter } = parseEvent(catalog, name);
      return `${name} ${unit.name} ${config.toString(16)} ${filter.toString(16)}`;
    };
    expect(loaded.events.length).toBeGreaterThan(builtIn.events.length);
    expect(names.map((name) => encoding(loaded, name))).toEqual(names.map((name) => encoding(builtIn, name)));
  });
}

crossCheck("a folder of Linux's lists loads whole, metrics included", () => {
  const { json } = pmulab(
    `stat --machine zen5 -j -M frontend_bound_by_latency --events-file ${join(sharedFolder, 'vendor/linux-amdzen5')}`,
  );
  // `mixed` has 15% of its slots bound by the front end, and 60% of those by its latency.
  expect(json.at(-1)).toMatchObject({ 'metric-value': 9, 'metric-unit': '%slots' });
});

import { openDriver } from '../../index';
import { upTo } from '../support/numbers';
import { truthSince, valuesOf } from './rig';
import { build, expectUntouched } from './scenarios';

/** Any response to demand loads, to reads for ownership and to code reads. */
const VALUES = [0x10001n, 0x10002n, 0x10004n];
const offcore = (value, more = '') => `cpu/event=0xb7,umask=1,offcore_rsp=0x${value.toString(16)}/${more}`;
const selects = (bus, cpu = 0) =>
  upTo(4)
    .map((n) => bus.readMsr(cpu, 0x186 + n) & 0x40ffffn)
    .filter((value) => value & 0x400000n);

/** `finish` runs for 12 ms, checks that nothing is left behind, and gives the counts and what they should be. */
function begin(settings, request, writes = []) {
  const scenario = { settings: { sockets: 1, cores: 2, ...settings }, workload: 'mixed', writes };
  const machine = build(scenario);
  const truth = truthSince(machine, request.events, { cpus: request.cpus });
  const measurement = openDriver(machine.bus).start({ turn: '1ms', ...request });
  const finish = () => {
    machine.advance('12ms');
    const { counts } = measurement.stop();
    expectUntouched(machine, scenario);
    return { counts, truth: truth() };
  };
  return { bus: machine.bus, finish };
}

function expectExact({ counts, truth }) {
  expect(truth.filter((count) => count === 0n)).toEqual([]);
  expect(counts.map(({ rawValue }) => rawValue)).toEqual(truth);
}

/** Steady traffic scales back to its true count, but for rounding in each turn. */
function expectScaled({ counts, truth }, share) {
  expect(counts.map((count) => [count.status, Number(count.runningNs) / Number(count.enabledNs)])).toEqual(
    truth.map(() => ['counted', share]),
  );
  expect(truth.filter((count) => count < 1000n)).toEqual([]);
  expect(truth.filter((count, n) => Math.abs(Number(counts[n].value - count)) > 100)).toEqual([]);
}

describe.each([
  ['skylake', VALUES, 0x4001bbn],
  ['sandybridge', VALUES, 0x4001bbn],
  ['westmere-dp', [0xff01n, 0xff02n, 0xff04n], 0x4001bbn],
  ['goldmont', VALUES, 0x4002b7n],
  ['silvermont', VALUES, 0x4002b7n],
])('the offcore registers of %s', (name, [a, b, c], second) => {
  const settings = { extends: name };
  const registers = (bus) => [0x1a6, 0x1a7].map((address) => bus.readMsr(0, address));
  const firstTwo = (bus) => [0x186, 0x187].map((address) => bus.readMsr(0, address) & 0x40ffffn);

  test('a second value moves to the free register', () => {
    const { bus, finish } = begin(settings, { events: [offcore(a), offcore(b)] });
    expect([registers(bus), firstTwo(bus)]).toEqual([
      [a, b],
      [0x4001b7n, second],
    ]);
    expectExact(finish());
  });

  test('an equal value is shared', () => {
    const { bus, finish } = begin(settings, { events: [offcore(a), offcore(a, 'u')] });
    expect([registers(bus), firstTwo(bus)]).toEqual([
      [a, 0n],
      [0x4001b7n, 0x4001b7n],
    ]);
    expectExact(finish());
  });

  test('three values take turns', () => {
    expectScaled(begin(settings, { events: [a, b, c].map((value) => offcore(value)) }).finish(), 2 / 3);
  });

  test("another owner's register is left alone, and shared if it holds our value", () => {
    const writes = [
      [0, 0x1a6, c],
      [0, 0x187, 0x4301b7n],
    ];
    const moved = begin(settings, { events: [offcore(a)], cpus: [0] }, writes);
    expect([registers(moved.bus), firstTwo(moved.bus)[0]]).toEqual([[c, a], second]);
    expectExact(moved.finish());
    const shared = begin(settings, { events: [offcore(c)], cpus: [0] }, writes);
    expect(registers(shared.bus)).toEqual([c, 0n]);
    expectExact(shared.finish());
  });

  test('a value changed from outside withholds the count', () => {
    const machine = build({ settings });
    const measurement = openDriver(machine.bus).start({ events: [offcore(a)], cpus: [0] });
    machine.bus.writeMsr(0, 0x1a6, b);
    machine.advance('1ms');
    expect(measurement.stop().counts[0]).toMatchObject({ status: 'not counted', value: undefined });
  });
});

describe.each([
  ['westmere-sp', 2, [0xff01n, 0xff02n, 0xff04n]],
  ['silvermont', 1, VALUES],
  ['airmont', 1, VALUES],
])('on %s, where CPU 0 shares the registers with CPU %i', (name, other, [a, b, c]) => {
  test("the neighbour's owner is seen", () => {
    const { bus, finish } = begin({ extends: name }, { events: [offcore(a)], cpus: [0] }, [
      [other, 0x1a6, c],
      [other, 0x186, 0x4301b7n],
    ]);
    expect([0x1a6, 0x1a7].map((address) => bus.readMsr(other, address))).toEqual([c, a]);
    expectExact(finish());
  });

  test('the turns stay in step when only one of them has lost a counter', () => {
    const { counts, truth } = begin({ extends: name }, { events: [a, b, c].map((value) => offcore(value)) }, [
      [other, 0x186, 0x43003cn],
    ]).finish();
    expectScaled({ counts, truth }, name === 'westmere-sp' ? 2 / 3 : 1 / 3);
  });

  test.each([
    ['two values', b],
    ['one value', a],
  ])('two measurements of %s can stop in the order of their start', (_name, value) => {
    const scenario = { settings: { extends: name, cores: 2 } };
    const machine = build(scenario);
    const first = openDriver(machine.bus).start({ events: [offcore(a)], cpus: [0] });
    const second = openDriver(machine.bus).start({ events: [offcore(value)], cpus: [other] });
    machine.advance('1ms');
    expect(valuesOf(first.stop())).toEqual([machine.trueCount(offcore(a), { cpus: [0] })]);
    machine.advance('1ms');
    expect(valuesOf(second.stop())).toEqual([machine.trueCount(offcore(value), { cpus: [other] })]);
    expectUntouched(machine, scenario);
  });
});

test('an event of the whole core does not put siblings out of step', () => {
  const events = [
    ...[0xff01n, 0xff02n, 0xff04n].map((value) => offcore(value)),
    ...[1, 2, 3].map((n) => `instructions:c=${n}:once_per_core`),
  ];
  const { counts, truth } = begin({ extends: 'westmere-sp' }, { events }).finish();
  expect(counts.map(({ status }) => status)).toEqual(events.map(() => 'counted'));
  expect(truth.slice(0, 3).filter((count, n) => Math.abs(Number(counts[n].value - count)) > 100)).toEqual([]);
});

test("Nehalem's one register takes turns, and is not taken from a sibling's owner", () => {
  const events = [offcore(0xff01n), offcore(0xff02n)];
  expectScaled(begin({ extends: 'nehalem' }, { events }).finish(), 1 / 2);
  const { finish } = begin({ extends: 'nehalem' }, { events, cpus: [0] }, [
    [2, 0x1a6, 0xff02n],
    [2, 0x188, 0x4301b7n],
  ]);
  const { counts, truth } = finish();
  expect(counts.map(({ status, value }) => value ?? status)).toEqual(['not counted', truth[1]]);
});

describe.each([
  ['skylake', 'event=0xcd,umask=1', 0x4001cdn],
  ['sandybridge', 'event=0xcd,umask=1', 0x4001cdn],
  ['nehalem', 'event=0x0b,umask=0x10', 0x40100bn],
])('load latency on %s', (name, terms, select) => {
  const above = (cycles) => `cpu/${terms},ldlat=${cycles}/`;

  test('sets the threshold and both PEBS bits of its counter', () => {
    const { bus, finish } = begin({ extends: name }, { events: [above(32)] });
    const counter = BigInt(upTo(4).findIndex((n) => bus.readMsr(0, 0x186 + n) !== 0n));
    expect([selects(bus), bus.readMsr(0, 0x3f6), bus.readMsr(0, 0x3f1)]).toEqual([
      [select],
      32n,
      0x1_0000_0001n << counter,
    ]);
    expectExact(finish());
  });

  test('two thresholds take turns', () => {
    expectScaled(begin({ extends: name }, { events: [above(4), above(32)] }).finish(), 1 / 2);
  });
});

test('a frontend event sets its selector, and two take turns', () => {
  const events = ['FRONTEND_RETIRED.L1I_MISS', 'FRONTEND_RETIRED.LATENCY_GE_4'];
  for (const [n, value] of [0x12n, 0x400406n].entries()) {
    const { bus, finish } = begin({ extends: 'skylake' }, { events: [events[n]] });
    expect([selects(bus), bus.readMsr(0, 0x3f7)]).toEqual([[0x4001c6n], value]);
    expectExact(finish());
  }
  expectScaled(begin({ extends: 'skylake' }, { events }).finish(), 1 / 2);
});

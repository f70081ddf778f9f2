import { upTo } from '../support/numbers';
import { allowingAllBut, bench, outcomesOf, SLOW } from './rig';

const thresholds = (count) => upTo(count).map((n) => `instructions:c=${n + 1}`);
const offcore = (value) => `cpu/event=0xb7,umask=1,offcore_rsp=${value}/`;
/** For how many turns each line had a counter. */
const turnsOf = (rig, request, turns) =>
  rig.measure({ turn: '10ns', ...request }, 10 * turns).counts.map(({ runningNs }) => Number(runningNs) / 10);

describe('on two counters', () => {
  const [A, B, C, D] = thresholds(4);

  test.each([
    [
      [A, C, `{${A},${B}}`, D],
      [6, 6, 6, 6, 6],
    ],
    [
      [`{${A},${B}}`, C, A, D],
      [6, 6, 6, 6, 6],
    ],
    [
      [A, C, 'cpu/event=0xc0,cmask=1/', B, D],
      [6, 6, 6, 6, 6],
    ],
    [
      [`{${A},${B}}`, `{${B},${C}}`],
      [6, 6, 6, 6],
    ],
  ])('an event or a group that is part of another needs no turn of its own: %j', (events, turns) => {
    expect(turnsOf(bench('silvermont'), { events }, 12)).toEqual(turns);
  });

  test("a group's events are credited only together, even if one has more turns", () => {
    const events = [`{${A},${B}}`, `{${A},${C}}`];
    expect(turnsOf(bench('silvermont'), { events }, 12)).toEqual([6, 6, 6, 6]);
  });

  test('shares are equal if 24 turns can make them so, and otherwise every event has one turn at least', () => {
    expect(turnsOf(bench('silvermont'), { events: thresholds(25) }, 48)).toEqual([...Array(23).fill(4), 2, 2]);
  });

  test('more than 24 turns are used if the events need them', () => {
    expect(turnsOf(bench('silvermont'), { events: thresholds(51) }, 27).slice(0, 3)).toEqual([3, 2, 1]);
  });
});

test('a turn that is longer than the time between two polls is not cut short', () => {
  // A counter of 40 bits is read every 4.4 s.
  const { counts } = bench('silvermont').measure({ events: thresholds(4), turn: '10s' }, 15e9);
  expect(counts.map(({ runningNs }) => runningNs / 10n ** 9n)).toEqual([10n, 10n, 5n, 5n]);
});

describe('CPUs that differ have plans of their own', () => {
  test('in the filters that others hold', () => {
    const writes = [
      [0, 0x1a6, 0x10002n],
      [0, 0x189, 0x4301b7n],
      [1, 0x1a6, 0x10001n],
      [1, 0x189, 0x4301b7n],
    ];
    const rig = bench('skylake', { settings: { cores: 2 }, writes });
    rig.start({ events: offcore('0x10001') });
    expect([0, 1].map((cpu) => rig.read(0x186, cpu))).toEqual([0x4301bbn, 0x4301b7n]);
  });

  test('in their errata', () => {
    const rig = bench('skylake', { settings: { smt: true }, faults: ['tfa-pmc3'], writes: [[1, 0x10f, 1n]] });
    expect(turnsOf(rig, { events: thresholds(4), per: 'cpu' }, 4)).toEqual([3, 4, 3, 4, 3, 4, 3, 4]);
  });

  test('in where their events are now', () => {
    const rig = bench('goldmont', { settings: { cores: 2 }, writes: [[1, 0x186, 0x43003cn]] });
    const measurement = rig.start({ events: SLOW });
    rig.write(0x186, 0n, 1);
    measurement.add({ events: 'cycles' });
    expect([0, 1].map((cpu) => [0x186, 0x187].map((address) => rig.read(address, cpu)))).toEqual([
      [0x14300c0n, 0n],
      [0n, 0x14300c0n],
    ]);
  });

  test('even if they share filters, while no event needs one', () => {
    const rig = bench('westmere-sp', { settings: { smt: true }, writes: [[1, 0x186, 0x43003cn]] });
    expect(turnsOf(rig, { events: thresholds(4), per: 'cpu' }, 4)).toEqual([4, 3, 4, 3, 4, 3, 4, 3]);
  });
});

test('siblings that keep in step both avoid a counter that was refused', () => {
  const options = { settings: { smt: true }, workload: { events: { r81d0: 1 } } };
  const rig = bench('haswell', { ...options, overrides: allowingAllBut({ 0x4c2: 0n }) });
  expect(outcomesOf(rig.measure({ events: 'r81d0' }))).toEqual([2000n]);
});

test('an event keeps its offcore register when the other becomes free', () => {
  const rig = bench('skylake');
  const measurement = rig.start({ events: [offcore('0x10001'), offcore('0x10002')] });
  measurement.remove({ events: offcore('0x10001') });
  expect(rig.read(0x187)).toBe(0x4301bbn);
});

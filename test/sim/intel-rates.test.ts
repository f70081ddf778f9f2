import { offcoreTable } from '../../events/intel/offcore';
import { groupBy } from '../../base/collections';
import { createMachine } from '../../index';
import { catalogFor, oneThread, partOf, presets } from './intel-support';
import { after, refusal } from './support';

const withOwnEvents = presets.filter((preset) => partOf(preset).events === preset);
/** Edge, AnyThread, invert and the threshold. */
const MODIFIER_BITS = 0xffa4_0000n;
const cycles = 1001n;
const background = { loads: 0.3, branches: { share: 0.2 }, mpki: { l1d: 20, l2: 10 }, memory: { read: '64MB/s' } };

/** The events whose count is not floor(0.37 × 1001), each having been given that rate. */
function wrongOf(preset, names) {
  const events = Object.fromEntries(names.map((name) => [name, 0.37]));
  const machine = after({ cycles }, { ...background, events }, oneThread(preset));
  return names.filter((name) => machine.trueCount(name) !== 370n);
}

describe.each(withOwnEvents)('%s', (preset) => {
  const part = partOf(preset);
  const events = catalogFor(preset).events.filter(
    ({ unit, name }) => unit === part.core && name !== 'OFFCORE_RESPONSE',
  );

  test('every event without a threshold or AnyThread counts the rate that it is given', () => {
    // One event of each code at a time. The fixed counters' events are twins of others, and go alone.
    const plain = events.filter((event) => !(event.config & MODIFIER_BITS) && !event.name.endsWith('_R3'));
    const byCode = groupBy(plain, ({ code }) => code);
    const rounds = groupBy(plain, (event) => `${event.code === 0}/${byCode.get(event.code).indexOf(event)}`);
    const wrong = [...rounds.values()].flatMap((round) =>
      wrongOf(
        preset,
        round.map(({ name }) => name),
      ),
    );
    expect(wrong).toEqual([]);
  });

  const modified = events.filter(({ config }) => config & MODIFIER_BITS);
  if (modified.length > 0) {
    test('a rate for an event with a threshold or AnyThread is refused by name', () => {
      for (const { name } of modified) {
        const message = refusal(() => createMachine(oneThread(preset), { workload: { events: { [name]: 0.1 } } }));
        expect(message).toMatch(new RegExp(`'${name}' counts another event with a (threshold|thread)`));
      }
    });
  }

  if (offcoreTable(part)) {
    test('every offcore request and response counts the rate that it is given', () => {
      const all = catalogFor(preset).composer.all();
      const split = ({ mask }) => [mask.slice(0, mask.indexOf('.')), mask.slice(mask.indexOf('.'))];
      const oneOfEach = [0, 1].flatMap((half) =>
        [...groupBy(all, (event) => split(event)[half]).values()].map(([first]) => first),
      );
      expect(oneOfEach.flatMap(({ name }) => wrongOf(preset, [name]))).toEqual([]);
    });
  }
});

test('the client uncore’s events count the rate that they are given, in every box', () => {
  const events = catalogFor('skylake').events.filter(
    ({ unit, config }) => unit.name.startsWith('uncore') && !(config & MODIFIER_BITS),
  );
  for (const { name, unit } of events) {
    const machine = after('1us', { extends: 'mixed', events: { [name]: 0.25 } }, 'skylake');
    const expected = { uncore_cbox: 4n * 800n, uncore_imc: 300n }[unit.name] ?? 800n;
    expect([name, machine.trueCount(name)]).toEqual([name, expected]);
  }
});

test('events with a threshold follow a given pattern', () => {
  const machine = after({ cycles: 500n }, { events: { 'UOPS_ISSUED.ANY': [0, 4, 4, 0, 2] } }, oneThread('haswell'));
  expect(machine.trueCount('UOPS_ISSUED.STALL_CYCLES')).toBe(200n);
});

test('a rate for one offcore event is not seen through another filter', () => {
  const events = { 'OFFCORE_RESPONSE.DEMAND_RFO.L3_MISS.ANY_SNOOP': 0.5 };
  const machine = after({ cycles: 1000n }, { events }, oneThread('skylake'));
  const names = ['DEMAND_RFO.ANY_RESPONSE', 'DEMAND_RFO.L3_HIT.ANY_SNOOP', 'DEMAND_DATA_RD.ANY_RESPONSE'];
  expect(names.map((name) => machine.trueCount(`OFFCORE_RESPONSE.${name}`))).toEqual([500n, 0n, 0n]);
});

import fc from 'fast-check';
import { createMachine } from '../../index';
import { sum } from '../support/numbers';
import { after, catalog, oneCpu, refusal } from './support';

const refusalOf = (events) => refusal(() => after('0s', { events }));

test.each([
  ['an empty workload', {}],
  ['mixed', { extends: 'mixed' }],
])('over %s, every catalog event can be given a rate, and counts floor(r·t)', (_, base) => {
  const names = catalog.events.map(({ name }) => name).filter((name) => name !== 'merge');
  const wrong = names.flatMap((name) => {
    const count = after({ cycles: 1_000_003 }, { ...base, events: { [name]: '3/7' } }).trueCount(name);
    return count === 428_572n ? [] : [`${name}: ${count}`];
  });
  expect(names.length).toBeGreaterThan(400);
  expect(wrong).toEqual([]);
});

test("a rate is per cycle of its unit's clock, in every instance", () => {
  const settings = { extends: 'zen5', sockets: 2, clocks: { core: '2GHz', memory: '2400MHz' } };
  const events = { ex_ret_brn: 0.25, 'l3_lookup_state.l3_miss': 0.5, 'umc_cas_cmd.rd': 0.1 };
  const machine = after('1us', { events }, settings);
  expect(Object.keys(events).map((name) => machine.trueCount(name))).toEqual([64n * 500n, 4n * 1000n, 24n * 240n]);
});

describe('entries under one event code', () => {
  // The data TLB event has eight sub-events, one for each bit of its mask.
  const BITS = [0, 1, 2, 3, 4, 5, 6, 7];
  const named = (mask) => `cpu/event=0x45,umask=${mask}/`;
  const under = (mask, values) => values.filter((_, bit) => (mask >> bit) & 1);
  const nested = fc.subarray([0x0f, 0xf0, 0x03, 0x0c, 0x30, 0x01, 0x02, 0x04, 0x10, 0x80]);
  const overlapping = fc.uniqueArray(fc.integer({ min: 1, max: 0xfe }), { maxLength: 5 });
  const each = (arbitrary) => fc.array(arbitrary, { minLength: 8, maxLength: 8 });
  const base = fc.constantFrom({}, { extends: 'mixed' });

  /** Steps a cycle at a time, checking that no sub-event falls and that each entry is the sum of its sub-events. */
  function follow(workload, masks, check) {
    const machine = createMachine(oneCpu, { workload });
    let before = BITS.map(() => 0n);
    for (let t = 1n; t <= 40n; t++) {
      machine.advance({ cycles: 1 });
      const subEvents = BITS.map((bit) => machine.trueCount(named(1 << bit)));
      expect(BITS.filter((bit) => subEvents[bit] < before[bit])).toEqual([]);
      const counts = masks.map((mask) => machine.trueCount(named(mask)));
      expect(counts).toEqual(masks.map((mask) => sum(under(mask, subEvents))));
      check(counts, t);
      before = subEvents;
    }
    return machine;
  }

  // The entries are sums of hidden sub-event rates, so they never contradict each other.
  test('nested or overlapping rates keep the whole exact, and their own rates within rounding', () => {
    const bottoms = fc.constantFrom(7n, 10n, 24n, 1_000_003n);
    const tops = each(
      fc.oneof(
        fc.constant(0n),
        fc.bigInt(0n, 12n),
        fc.bigInt(0n, 900_000n).map((n) => n / 30n),
      ),
    );
    fc.assert(
      fc.property(fc.oneof(nested, overlapping), tops, bottoms, base, (parts, tops, bottom, base) => {
        const masks = [0xff, ...parts];
        const topOf = (mask) => sum(under(mask, tops));
        const events = Object.fromEntries(masks.map((mask) => [named(mask), `${topOf(mask)}/${bottom}`]));
        const machine = follow({ ...base, events }, masks, ([whole], t) =>
          expect(whole).toBe((sum(tops) * t) / bottom),
        );
        machine.advance({ cycles: 10n ** 15n - 40n });
        for (const mask of masks) {
          const error = machine.trueCount(named(mask)) - (topOf(mask) * 10n ** 15n) / bottom;
          expect(Math.abs(Number(error))).toBeLessThanOrEqual(8);
        }
      }),
    );
  });

  test('nested patterns are all exact in every cycle', () => {
    const patterns = each(fc.array(fc.nat(3), { minLength: 1, maxLength: 4 }));
    fc.assert(
      fc.property(nested, patterns, base, (parts, hidden, base) => {
        const masks = [0xff, ...parts];
        const at = (mask, t) => under(mask, hidden).reduce((total, values) => total + values[t % values.length], 0);
        const first = (mask, length) => Array.from({ length }, (_, t) => at(mask, t));
        const events = Object.fromEntries(masks.map((mask) => [named(mask), first(mask, 12)]));
        follow({ ...base, events }, masks, (counts, t) =>
          expect(counts).toEqual(masks.map((mask) => sum(first(mask, Number(t)).map(BigInt)))),
        );
      }),
    );
  });

  test('a pattern under an ample plain whole leaves both exact', () => {
    fc.assert(
      fc.property(fc.array(fc.nat(3), { minLength: 1 }), fc.bigInt(40n, 99n), (values, tenths) => {
        const events = { [named(0xff)]: `${tenths}/10`, [named(0x0f)]: values, [named(0x10)]: '1/3' };
        follow({ events }, [0xff, 0x0f, 0x10], (counts, t) => {
          const cycles = Array.from({ length: Number(t) }, (_, cycle) => BigInt(values[cycle % values.length]));
          expect(counts).toEqual([(tenths * t) / 10n, sum(cycles), t / 3n]);
        });
      }),
    );
  });

  test("a threshold sees an aggregate's pattern whole", () => {
    const machine = after({ cycles: 50 }, { events: { 'ls_dispatch.all': [0, 4, 4, 0, 2] } });
    expect(machine.trueCount('ls_dispatch.all:c=4')).toBe(20n);
  });

  test("an entry for one box replaces that box's alone", () => {
    const events = { 'umc_cas_cmd.rd': 0.1, 'amd_umc_1/umc_cas_cmd.rd/': 0.5 };
    const machine = after({ cycles: 100 }, { events }, { ...oneCpu, umcs: 3 });
    const counts = [0, 1, 2].map((n) => machine.trueCount('umc_cas_cmd.rd', { box: `amd_umc_${n}` }));
    expect(counts).toEqual([10n, 50n, 10n]);
  });
});

describe('refused by name', () => {
  test.each([
    ['a part above its whole', { 'ls_dispatch.all': 1, 'ls_dispatch.ld_dispatch': 2 }],
    ['parts that miss their whole', { 'umc_cas_cmd.all': 0.5, 'umc_cas_cmd.rd': 0.1, 'umc_cas_cmd.wr': 0.1 }],
    ['two names of one event', { instructions: 1, ex_ret_instr: 2 }],
    ['an event and its free-running twin', { instructions: 1, irperf: 2 }],
    ['a part above its whole in one cycle', { 'ls_dispatch.all': [4, 0], 'ls_dispatch.ld_dispatch': [0, 1] }],
    ['overlaps that no rates satisfy', { r329: 3, r629: 1, r129: 1 }],
    ['patterns that overlap in part', { r329: [1, 2], r629: [2, 1] }],
  ])('%s', (_, events) => {
    const message = refusalOf(events);
    for (const name of Object.keys(events)) expect(message).toContain(`'${name}'`);
  });

  test.each([
    ['ex_ret_instr:c=1', 'counts another event with a threshold, invert or edge'],
    ['cpu/event=0xc0,edge=1/', 'counts another event with a threshold, invert or edge'],
    ['instructions:u', 'selects user or kernel mode'],
    ['merge', 'selects nothing'],
  ])('%s', (name, why) => expect(refusalOf({ [name]: 1 })).toContain(`'${name}' ${why}`));
});

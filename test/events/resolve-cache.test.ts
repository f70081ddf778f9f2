import fc from 'fast-check';
import { memoize } from '../../base/collections';
import { catalogOf } from '../../events/catalogs';
import { allowedCounters } from '../../events/event-spec';
import { parseEvent } from '../../events/parse-event';
import { parts, usualCounters } from '../../pmu/parts';
import { encodeEvent } from '../../machines/encode-event';
import { loadMachineSpec } from '../../machines/load-machine';

const outcome = (action) => {
  try {
    return action();
  } catch (error) {
    return error.message;
  }
};

const modifier = fc.oneof(
  fc.constantFrom('u', 'k', 'uk', 'ku', 'u=0', 'k=0', 'u=1', 'k=1', 'i', 'e', 't', 'c', 'U', 'any', '', 'u=2', 'i=y'),
  fc
    .tuple(
      fc.constantFrom('c', 'c', 'cmask', 'i', 'inv', 'e', 'edge', 't', 'umask'),
      fc.constantFrom('0', '1', '1', '2', '010', '255', '256', '0xff', '0x1', ' 3'),
    )
    .map((pair) => pair.join('=')),
);

describe.each(parts.map((part) => [part.name, part]))('%s', (name, part) => {
  test('the cache gives what parsing the whole string gives, errors included', () => {
    const parsed = (text) => {
      const event = parseEvent(catalogOf(part), text);
      const { config, usr, os, control } = event;
      return { config, usr, os, control, counters: allowedCounters(event, usualCounters(part, event.unit)) };
    };
    const cached = (text) => {
      const { config, usr, os, control, counters } = encodeEvent(name, text);
      return { config, usr, os, control, counters };
    };
    const known = catalogOf(part)
      .names()
      .filter((each) => !/^unc/i.test(each));
    const event = fc.nat(known.length - 2).chain((index) => {
      const [first, next] = [known[index], known[index + 1]];
      const second = next.slice(next.indexOf('.') + 1);
      return fc.constantFrom(first, first.replace('.', ':'), `${first.replace('.', ':')}:${second}`, `perf::${first}`);
    });
    fc.assert(
      fc.property(event, fc.array(modifier, { maxLength: 3 }), (head, modifiers) => {
        const text = [head, ...modifiers].join(':');
        expect(outcome(() => cached(text))).toEqual(outcome(() => parsed(text)));
      }),
      { numRuns: 150 },
    );
  });

  test("the usual counters are the preset's", () => {
    const spec = loadMachineSpec(name);
    expect(part.units.map((unit) => usualCounters(part, unit))).toEqual(
      part.units.map((unit) => spec.unitCount(unit).counters),
    );
  });
});

test('a caller that changes a result does not change the next one', () => {
  encodeEvent('zen5', 'ex_ret_instr:u').counters.length = 0;
  expect(encodeEvent('zen5', 'ex_ret_instr:u').counters).toEqual([0, 1, 2, 3, 4, 5]);
});

test('a full cache forgets its entries', () => {
  const compute = jest.fn((key) => ({ key }));
  const get = memoize(compute);
  expect(get('first')).toBe(get('first'));
  for (let key = 0; key < 10_000; key++) get(String(key));
  compute.mockClear();
  get('first');
  expect(compute).toHaveBeenCalledWith('first');
});

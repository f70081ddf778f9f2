import fc from 'fast-check';
import { catalogOf } from '../../events/catalogs';
import { parts, usualCounters } from '../../pmu/parts';
import { encoderFor } from '../../machines/encode-event';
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
  test('the short cut gives what the full parser gives, errors included', () => {
    const encoder = encoderFor(name);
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
        expect(outcome(() => encoder.encode(text))).toEqual(outcome(() => encoder.encodeInFull(text)));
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

import fc from 'fast-check';
import { catalogOf } from '../../events/catalogs';
import { evaluate, mapTerms, termsOf } from '../../events/formula';
import { parseFormula } from '../../events/syntax/parse-formula';
import { inTreeOrder, parseMetricList } from '../../events/metrics';
import { InputError } from '../../index';
import { zen5 } from '../../pmu/amd/parts';
import { Ratio, toNumber } from '../../base/ratio';

const counts = new Map(Object.entries({ a: 6n, b: 4n, zero: 0n, huge: 2n ** 64n + 1n }));
const parse = (text) => mapTerms(parseFormula(text), (term) => ({ kind: 'term', term: term.text }));
const valueOf = (text) => {
  const value = evaluate(parse(text), (term) => (counts.has(term) ? Ratio.of(counts.get(term)) : undefined));
  return value && toNumber(value);
};
const metrics = (text) => parseMetricList(catalogOf(zen5), text);

describe('arithmetic', () => {
  test.each([
    ['1 + 2 * 3', 7],
    ['(1 + 2) * 3', 9],
    ['10 - 3 - 2', 5],
    ['24 / a / 2', 2],
    ['a / b * 2', 3],
    ['b-a', -2],
    ['-a * -b - -1', 25],
    ['1e3 + 2.5E-1 + .5 + 0x10', 1016.75],
    ['0x1e+1', 31],
    ['d_ratio(a + 2, b) * 2', 4],
    ['0.1 + 0.2 - 0.3', 0],
    ['huge - (huge - 1)', 1],
    ['zero / a', 0],
    ['min(a, b) + max(a, b) * 2', 16],
    ['a if a < b else b if zero else 9', 9],
    ['1 + 1 if a > b else a / zero', 2],
    ['7.9 % b + 2 * 5 % 3', 4],
    ['1 | 0 & 0', 1],
    ['2 ^ 1 | 0', 0],
    ['1 ^ 2 & 0', 1],
    ['a > b + 3 & 1', 0],
    ['(a > = 6) + (a <= 5)', 1],
  ])('%s is %d', (text, value) => {
    expect(valueOf(text)).toBe(value);
  });

  test.each(['a / zero', 'd_ratio(a, 1 / (b - 4))', '1 + 0 * (a / 0)', 'zero * unmeasured', 'NaN', 'a % 0.5'])(
    '%s has no value',
    (text) => {
      expect(valueOf(text)).toBeUndefined();
    },
  );

  test("agrees with JavaScript's precedence", () => {
    const { expression } = fc.letrec((tie) => ({
      operand: fc.oneof(
        { maxDepth: 3 },
        fc.integer({ min: 1, max: 9 }).map(String),
        tie('expression').map((inner) => `(${inner})`),
      ),
      expression: fc
        .tuple(
          tie('operand'),
          fc.array(fc.tuple(fc.constantFrom('+', '-', '*', '* -', '/ 4 *'), tie('operand')), { maxLength: 2 }),
        )
        .map((parts) => parts.flat(2).join(' ')),
    }));
    fc.assert(
      fc.property(expression, (text) => {
        const expected = new Function(`return ${text}`)();
        expect(Math.abs(valueOf(text) - expected)).toBeLessThanOrEqual(1e-12 * Math.abs(expected));
      }),
      { numRuns: 300 },
    );
  });
});

test.each([
  ['a.b/c:u:c=1', ['a.b', 'c:u:c=1']],
  ['cpu@a\\,cmask\\=0x8@u / 2', ['cpu/a,cmask=0x8/u']],
  ['Event[0x4300C3]/L3Event[0104]', ['Event[0x4300C3]', 'L3Event[0104]']],
  ['branch\\-misses-64b_lines', ['branch-misses', '64b_lines']],
])('the names in %s', (text, names) => {
  expect(termsOf(parse(text))).toEqual(names);
});

describe('metric lists', () => {
  test('mix names, groups and formulas, in any letter case', () => {
    const list = metrics('IPC, Retiring_Group,mine = d_ratio(cpu@event=0xc2,cmask=1@, Event[4300C0]) * ipc');
    expect(list.map(({ name }) => name)).toEqual(['ipc', 'retiring_from_fastpath', 'retiring_from_microcode', 'mine']);
    expect(list[3].events.map(({ control }) => control)).toEqual([0x14300c2n, 0x4300c0n, 0x4300c0n, 0x430076n]);
  });

  test('a child follows its parent, and a repeat is dropped', () => {
    const list = inTreeOrder(metrics('retiring_from_microcode,ipc,retiring,smt_contention,ipc'));
    expect(list.map(({ name }) => name)).toEqual(['ipc', 'retiring', 'retiring_from_microcode', 'smt_contention']);
  });

  test.each([
    ['retirng', "unknown metric 'retirng'; did you mean 'retiring'?"],
    ['PiplineL1', "did you mean 'PipelineL1'?"],
    ['cycles', 'is an event, not a metric'],
    ['x=instrctions/cycles', "did you mean 'instructions'?"],
    ['x=2*bad_speculaton', "did you mean 'bad_speculation'?"],
    ['x=cycles/duration_tim', "did you mean 'duration_time'?"],
    ['x=branch-misses/branches', "'branch\\-misses'"],
    ['x=1+2', 'names no event'],
    ['x=cycles +', 'column 9: expected a number, an event or a metric, found the end'],
    ['x=cycles cycles', 'column 8: expected an operator'],
    ['x=(cycles', 'expected a closing parenthesis'],
    ['x=d_ratio(cycles)', 'expected a comma'],
    ['x=cycles*1e999999999', 'too many digits'],
    [',', 'empty'],
  ])('%s is refused', (text, message) => {
    expect(() => metrics(text)).toThrow(InputError);
    expect(() => metrics(text)).toThrow(message);
  });
});

describe('limits', () => {
  test.each([
    ['(', ')'],
    ['-', ''],
    ['d_ratio(', ',1)'],
  ])('%s nests 64 levels and no more', (open, close) => {
    const nested = (depth) => `${open.repeat(depth)}a${close.repeat(depth)}`;
    expect(valueOf(nested(64))).toBe(6);
    for (const depth of [65, 5000]) expect(() => parse(nested(depth))).toThrow('limit of 64 levels');
  });

  test('a sum of 64 KiB is no nesting, and one byte more is refused', () => {
    const sum = `${'1+'.repeat(32_767)}10`;
    expect(valueOf(sum)).toBe(32_777);
    expect(() => parse(`${sum}0`)).toThrow('limit of 64 KiB');
    expect(() => metrics('ipc,'.repeat(16_385))).toThrow('limit of 64 KiB');
  });

  test('a product beyond any double has no value', () => {
    expect(valueOf(`${'huge*'.repeat(13_000)}a`)).toBeUndefined();
  });
});

test('any text is parsed or refused as bad input', () => {
  const words = 'cycles ipc duration_time d_ratio( Event[ 76 ] cpu@ @ event 0 1e 0x . ( ) , + - * / \\ : u = x='.split(
    ' ',
  );
  const piece = fc.oneof(
    { arbitrary: fc.constantFrom(...words), weight: 20 },
    fc.string({ unit: 'binary', maxLength: 2 }),
  );
  fc.assert(
    fc.property(fc.constantFrom('', 'cycles*'), fc.array(piece, { maxLength: 8 }), (start, pieces) => {
      try {
        return metrics(start + pieces.join('')).every(({ events }) => events.length > 0);
      } catch (error) {
        return error instanceof InputError;
      }
    }),
    { numRuns: 2000 },
  );
});

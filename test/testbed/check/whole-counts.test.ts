// A merge pair has 64 bits in two counters, and a count in PCI space has 48 bits in two dwords.
import { checkScript } from './support';

const FLOPS = 'w 0xc0010202 0xf004000ff; w 0xc0010200';
const pair = (upper, lower) => `w 0xc0010203 ${upper}; w 0xc0010201 ${lower}`;
const sample = (upper, lower) => `${pair(upper, lower)}; ${FLOPS} 0x530f03; advance 10; r 0xc0010201`;
const imc = (offset, value) => `pci 3a:0a.2 ${offset}.l${value === undefined ? '' : `=${value}`}`;
const UNFREEZE = 'w 0x700 0x2000000000000000';

const found = (rule, on, script) =>
  checkScript(on, script)
    .json.filter((finding) => finding.rule === rule)
    .map(({ severity, message }) => `${severity}: ${message}`);

describe('a period', () => {
  const periods = (on, script) => found('programmed-differs-from-requested', on, script);

  test('of a merge pair is judged on all 64 bits', () => {
    // 2^48 - 1000 in the even counter is a period of 1000 only below 0xFFFF.
    expect(periods('zen5 --period 1000', sample('0xffff', '0xfffffffffc18'))).toEqual([]);
    expect(periods('zen5 --period 1000', sample('0', '0xfffffffffc18'))).toEqual([
      expect.stringContaining('period of 0xffff0000000003e8,'),
    ]);
    expect(periods('zen5 --period 0x10000000003e8', sample('0xfffe', '0xfffffffffc18'))).toEqual([]);
  });

  test('is judged again at a reload, with the upper part that the overflow left', () => {
    const reload = (upper) =>
      `${sample('0xffff', '0xfffffffffc18')}; sleep 1; ${upper}w 0xc0010201 0xfffffffffc18; advance 10`;
    const on = ['zen5', '--workload', 'dgemm', '--period', '1000'];
    expect(periods(on, reload('w 0xc0010203 0xffff; '))).toEqual([]);
    expect(periods(on, reload(''))).toEqual([expect.stringContaining('period of 0xffff0000000003e8,')]);
  });

  test('in PCI space is judged on both halves', () => {
    const reload = (upper) =>
      [
        UNFREEZE,
        imc('a4', 'ffff'),
        imc('a0', 'fffffc18'),
        imc('d8', '500000'),
        'sleep 1',
        ...upper,
        imc('a0', 'fffffc18'),
        UNFREEZE,
        'advance 10',
      ].join(';');
    expect(periods('skylake-sp --period 1000', reload([imc('a4', 'ffff')]))).toEqual([]);
    expect(periods('skylake-sp --period 1000', reload([]))).toEqual([
      expect.stringContaining('period of 0xffff000003e8,'),
    ]);
  });
});

describe("a merge pair's odd count is judged by its value", () => {
  const uppers = (script) => found('merge-upper-not-preloaded', 'zen5', script);

  test('0 does not continue a preload', () => {
    expect(uppers(sample('0', '0xfffffffffc18'))).toEqual([expect.stringMatching(/^warning: .*counter 1 holds 0x0/)]);
    expect(uppers(sample('0xffff', '0xfffffffffc18'))).toEqual([]);
  });

  test('one that still holds 0xFFFF need not be written again', () => {
    const script = `${sample('0xffff', '0xff0000000000')}; w 0xc0010201 0xff0000000000; advance 10`;
    expect(uppers(script)).toEqual([expect.stringMatching(/^note/)]);
  });
});

test('a count is inherited if any part of it is', () => {
  const script = [UNFREEZE, imc('a4', '0'), imc('d8', '400000'), 'advance 100', imc('a0')].join(';');
  expect(found('count-inherited', 'skylake-sp --fault dirty-start', script)).toEqual([
    expect.stringMatching(/^warning/),
  ]);
});

test('a wrap is one of the whole count', () => {
  const pairWraps = (upper) =>
    found(
      'counter-wrapped',
      ['zen5', '--workload', 'dgemm'],
      `${pair(upper, '0xfffffffffff0')}; ${FLOPS} 0x430f03; sleep 1; r 0xc0010201`,
    );
  expect([pairWraps('0'), pairWraps('0xffff')]).toEqual([
    [],
    [expect.stringMatching(/0xfffffffffffffff0: .* in 64 bits/)],
  ]);
  const pciWraps = (upper) =>
    found(
      'counter-wrapped',
      'skylake-sp',
      [
        UNFREEZE,
        imc('a4', upper),
        imc('a0', 'fffffff0'),
        imc('d8', '400000'),
        'advance 1000',
        imc('a0'),
        imc('a4'),
      ].join(';'),
    );
  expect([pciWraps('0'), pciWraps('ffff')]).toEqual([[], [expect.stringContaining('wraps from 0xffff')]]);
});

test('the low half of a preload may look like a control, in either order of the halves', () => {
  const controls = (...writes) => found('control-value-in-counter', 'skylake-sp', writes.join(';'));
  const [low, high] = [imc('a0', '400304'), imc('a4', 'ffff')];
  expect([controls(low, high), controls(high, low)]).toEqual([[], []]);
  expect(controls(low, imc('a4', '0'))).toHaveLength(1);
});

test('a preload of only the low half cannot overflow, and so is no reason for ov_en', () => {
  const script = [UNFREEZE, imc('a0', 'fffffc18'), imc('d8', '500000'), 'advance 10'].join(';');
  expect(found('overflow-freezes-socket', 'skylake-sp', script)).toEqual([expect.stringMatching(/^warning/)]);
});

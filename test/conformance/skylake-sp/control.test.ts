import { upTo } from '../../support/numbers';
import { boxOf, EDGE, EN, everywhere, FREEZE_ALL, INVERT, oneOfEach, rig, thresh, UNFREEZE_ALL } from './rig';

const withUnitControl = oneOfEach.filter(({ unit }) => unit !== 'ubox');

describe.each(oneOfEach)('an event control of $name', (box) => {
  const on = box.config | EN;

  test('counts while bit 22 is set, whether written in one step or two', () => {
    const { count, set } = rig(everywhere(2)).open(box);
    expect([count(box.config), count(on)]).toEqual([0n, 2000n]);
    set(box.controls[1], EN);
    expect(count(on, 1)).toBe(2000n);
  });

  test('clears its own counter on bit 17, which reads as 0', () => {
    const { open, run } = rig();
    const { start, get, set, value } = open(box);
    [0, 1].forEach((n) => start(n));
    run(100);
    set(box.controls[1], on | 0x20000n);
    run(5);
    expect([value(0), value(1), get(box.controls[1])]).toEqual([105n, 5n, on]);
  });

  test('compares with the threshold, inverts, and then finds edges', () => {
    const { count } = rig(everywhere([0, 3, 3, 0, 1, 0, 5, 2, 0, 0])).open(box);
    const cases = [
      [0n, 1400n],
      [thresh(1), 500n],
      [thresh(3), 300n],
      [thresh(6), 0n],
      [thresh(3) | INVERT, 700n],
      [thresh(6) | INVERT, 1000n],
      [thresh(1) | EDGE, 300n],
      [thresh(3) | EDGE, 200n],
      [thresh(5) | EDGE | INVERT, 100n],
    ];
    expect(cases.map(([bits]) => count(on | bits))).toEqual(cases.map(([, expected]) => expected));
  });

  test('model choice: it adds up to 255 in a cycle', () => {
    expect(rig(everywhere(255)).open(box).count(on)).toBe(255_000n);
  });
});

test.each([
  ['ubox', 1000n],
  ['pcu', 1000n],
  ['cha', 0n],
  ['imc', 0n],
])('bit 29 is part of the threshold, except in the UBox and the PCU: %s', (unit, expected) => {
  const box = boxOf(unit);
  const { count } = rig(everywhere(2)).open(box);
  expect(count(box.config | EN | thresh(0x21))).toBe(expected);
});

test('an IIO threshold has twelve bits', () => {
  const { count } = rig(everywhere(2)).open(boxOf('iio'));
  const controls = [0x0_0140_000fn, 0x8_0140_000fn, 0x8_01c0_000fn];
  expect(controls.map((control) => count(control))).toEqual([1000n, 0n, 1000n]);
});

describe.each(withUnitControl)('the unit control of $name', (box) => {
  const running = () => {
    const { open, run, write } = rig();
    const own = open(box);
    box.controls.forEach((_, n) => own.start(n));
    run(100);
    return { ...own, open, run, write, values: () => box.counts.map(own.get) };
  };
  const each = (value) => box.counts.map(() => value);

  test('resets the controls on bit 0, and the counters on bit 1', () => {
    const { get, set, run, values } = running();
    set(box.unitControl, 2n);
    run(7);
    expect(values()).toEqual(each(7n));
    set(box.unitControl, 1n);
    run(7);
    expect([values(), box.controls.map(get), get(box.unitControl)]).toEqual([each(7n), each(0n), 0n]);
  });

  test.each([0n, 0x10000n, 0x30000n])('freezes on bit 8 alone, and reads back with %d in bits 17:16', (high) => {
    const { get, set, run, values } = running();
    set(box.unitControl, high | 0x100n);
    run(50);
    expect([values(), get(box.unitControl)]).toEqual([each(100n), high | 0x100n]);
    set(box.unitControl, high);
    run(3);
    expect([values(), get(box.unitControl)]).toEqual([each(103n), high]);
  });

  test('lifts its freeze in a reset that leaves bit 8 clear', () => {
    const { set, run, values } = running();
    set(box.unitControl, 0x102n);
    run(9);
    expect(values()).toEqual(each(0n));
    set(box.unitControl, 0x2n);
    run(9);
    expect(values()).toEqual(each(9n));
  });

  test('and the global control must both let it run', () => {
    const { set, run, write, value } = running();
    set(box.unitControl, 0x100n);
    write(0x700, UNFREEZE_ALL);
    run(9);
    write(0x700, FREEZE_ALL);
    set(box.unitControl, 0n);
    run(9);
    expect(value()).toBe(100n);
  });

  test('reaches no other box', () => {
    const { open, set, run } = running();
    const others = [open(box, 1), open(boxOf(box.unit, 1) ?? boxOf('ubox'))];
    for (const other of others) other.start();
    set(box.unitControl, 0x103n);
    run(9);
    expect(others.map((other) => other.value())).toEqual([9n, 9n]);
  });
});

test('a unit freeze stops DCLK; model choice: the resets leave it alone', () => {
  const { open, run } = rig();
  const { get, set } = open(boxOf('imc'));
  set(0xf0, EN);
  run(100);
  set(0xf4, 0x103n);
  run(100);
  expect([get(0xf0), get(0xd0)]).toEqual([EN, 100n]);
});

describe('the global control', () => {
  test('freezes every box of its socket on bit 63 until bit 61, and a write of 0 does neither', () => {
    const { open, read, write, run } = rig();
    const sockets = [0, 1].map((socket) => oneOfEach.map((box) => open(box, socket)));
    for (const box of sockets.flat()) box.start();
    write(0x703, EN, 4);
    [0n, FREEZE_ALL, 0n, UNFREEZE_ALL].forEach((value, step) => {
      write(0x700, value, 5);
      run(10 ** step);
    });
    expect(sockets.map((all) => all.map((box) => box.value()))).toEqual([Array(9).fill(1111n), Array(9).fill(1001n)]);
    expect(read(0x704, 4)).toBe(1001n);
  });

  test('holds a box that is first programmed during the freeze', () => {
    const { open, write } = rig();
    write(0x700, FREEZE_ALL);
    expect(oneOfEach.map((box) => open(box).count(box.config | EN))).toEqual(Array(9).fill(0n));
  });

  test('reads back the cores and the wake bit, and never the freeze', () => {
    const { read, write } = rig();
    write(0x700, 0xdfff_ffff_ffff_ffffn);
    expect(read(0x700)).toBe(0x4000_0000_0fff_ffffn);
    write(0x700, UNFREEZE_ALL);
    expect(read(0x700)).toBe(0n);
  });

  test('has its freeze saved and put back by a snapshot', () => {
    const { machine, open, write, run } = rig();
    const [near, far] = [open(boxOf('imc')), open(boxOf('imc'), 1)];
    for (const box of [near, far]) box.start();
    const running = machine.snapshot();
    run(100);
    write(0x700, FREEZE_ALL);
    const frozen = machine.snapshot();
    machine.restore(running);
    run(7);
    expect([near.value(), far.value()]).toEqual([7n, 7n]);
    machine.restore(frozen);
    run(50);
    expect([near.value(), far.value()]).toEqual([100n, 150n]);
    write(0x700, UNFREEZE_ALL);
    run(1);
    expect(near.value()).toBe(101n);
  });
});

test.each([
  ['cha', 0x0111n, [0]],
  ['cha', 0x2136n, [0]],
  ['cha', 0x2135n, [0, 1, 2, 3]],
  ['iio', 0x7010_0000_0483n, [0, 1]],
  ['iio', 0x7010_0000_04c0n, [2, 3]],
  ['iio', 0x4000_0000_01d5n, [2, 3]],
  ['m3upi', 0x011cn, [0]],
  ['m3upi', 0x011dn, [0]],
  ['m3upi', 0x001en, [0]],
  ['m3upi', 0x043cn, [0]],
  ['imc', 0x0080n, [0, 1, 2, 3]],
])('in a %s, event %d counts on the counters %j alone', (unit, config, allowed) => {
  const box = boxOf(unit);
  const { count } = rig({ events: { [`uncore_${unit}/config=${config}/`]: 1 } }).open(box);
  const counters = upTo(box.counts.length);
  expect(counters.map((n) => count(config | EN, n))).toEqual(counters.map((n) => (allowed.includes(n) ? 1000n : 0n)));
});

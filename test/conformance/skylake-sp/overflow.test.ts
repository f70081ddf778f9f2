import { upTo } from '../../support/numbers';
import { boxes, boxOf, EN, everywhere, OV_EN, oneOfEach, rig, UNFREEZE_ALL, WAKE, WRAP } from './rig';

const bit = (n) => (n === undefined ? 0n : 1n << BigInt(n));
/** In an IMC, bit 0 is DCLK's. */
const statusBit = ({ unit }, n) => bit(unit === 'imc' ? n + 1 : n);

test.each(oneOfEach)('without ov_en, a wrap in $name sets only the unit status, which a 1 clears', (box) => {
  const { open, read, write, run, pmis } = rig();
  const { start, set, status, value } = open(box);
  write(0x700, 1n);
  box.counts.forEach((_, n) => start(n, 0n, WRAP - BigInt(10 * (n + 1))));
  run(9);
  let expected = 0n;
  box.counts.forEach((_, n) => {
    expect(status()).toBe(expected);
    run(10);
    expected |= statusBit(box, n);
  });
  set(box.status, 0n);
  expect([status(), value(), read(0x701), pmis]).toEqual([expected, BigInt(10 * box.counts.length - 1), 0n, []]);
  set(box.status, statusBit(box, 1));
  expect(status()).toBe(expected & ~statusBit(box, 1));
});

// Model choices: a CHA honours ov_en; the sixth stack freezes with no global bit; M3UPI links 0 and 1 share bit 46.
test.each(boxes)('with ov_en, a wrap in $name sets its global bit, freezes its socket and interrupts', (box) => {
  const { open, read, write, run, pmis } = rig();
  const own = open(box, 1);
  const last = box.counts.length - 1;
  write(0x700, 0b100n, 4);
  for (const cpu of [0, 4]) write(0x703, EN, cpu);
  own.start(last, OV_EN, WRAP - 100n);
  run(99);
  expect([own.status(), pmis]).toEqual([0n, []]);
  run(901);
  expect([own.value(last), own.status(), read(0x701, 4), pmis]).toEqual([0n, statusBit(box, last), bit(box.bit), [6]]);
  expect([read(0x704, 4), read(0x704, 0), read(0x701, 0)]).toEqual([100n, 1000n, 0n]);
});

test('UCLK has bit 0 of the global status', () => {
  const { read, write, run } = rig();
  write(0x704, WRAP - 5n);
  write(0x703, EN | OV_EN);
  run(50);
  expect([0x701, 0x708, 0x704].map((at) => read(at))).toEqual([1n, 0n, 0n]);
});

test("DCLK has bit 0 of its channel's status", () => {
  const { open, read, run } = rig();
  const { get, set } = open(boxOf('imc', 5));
  set(0xd0, WRAP - 5n);
  set(0xf0, EN | OV_EN);
  run(50);
  expect([get(0xf8), read(0x701), get(0xd0)]).toEqual([1n, 0x100_0000_0000n, 0n]);
});

test('every box counts the whole cycle of the overflow, and no more', () => {
  const { open, run } = rig(everywhere(7));
  const all = oneOfEach.map((box) => open(box));
  for (const box of all) box.start(0);
  all[4].start(1, OV_EN, WRAP - 10n);
  run(1000);
  expect([all[4].value(1), all.map((box) => box.value(0))]).toEqual([4n, Array(9).fill(14n)]);
});

test('overflows of one cycle all show, and make one interrupt; a later one never happens', () => {
  const { open, read, write, run, pmis } = rig();
  write(0x700, 1n);
  for (const box of [boxOf('imc'), boxOf('m2m', 1), boxOf('pcu')]) open(box).start(0, OV_EN, WRAP - 10n);
  open(boxOf('upi')).start(0, OV_EN, WRAP - 11n);
  run(100);
  expect([read(0x701), pmis, open(boxOf('upi')).value()]).toEqual([0x8000_0080_0000_0004n, [0], WRAP - 1n]);
  write(0x701, 0x80n);
  write(0x701, 0x80_0000_0000n);
  expect(read(0x701)).toBe(0x8000_0000_0000_0004n);
});

describe('after an overflow', () => {
  const box = boxOf('upi', 1);
  const overflowed = () => {
    const bench = rig();
    const own = bench.open(box);
    bench.write(0x700, 1n);
    own.start(3, OV_EN, WRAP - 10n);
    bench.run(100);
    const again = () => {
      own.set(0x330, WRAP - 10n);
      bench.write(0x834, 0x400n);
      bench.write(0x700, UNFREEZE_ALL | 1n);
      bench.run(100);
    };
    return { ...bench, ...own, again };
  };

  test.each([
    ['neither status', false, false, 90n, 1],
    ['the unit status alone', true, false, 90n, 1],
    ['the global status alone', false, true, 90n, 1],
    ['both', true, true, 0n, 2],
  ])('the next one freezes only if both are cleared: %s', (_, unit, global, count, interrupts) => {
    const { set, write, again, value, pmis } = overflowed();
    if (unit) set(0x37c, 8n);
    if (global) write(0x701, 1n << 42n);
    again();
    expect([value(3), pmis.length]).toEqual([count, interrupts]);
  });

  test('model choice: the global status may be cleared before the unit status', () => {
    const { set, write, again, value, pmis } = overflowed();
    write(0x701, 1n << 42n);
    set(0x37c, 8n);
    again();
    expect([value(3), pmis]).toEqual([0n, [0, 0]]);
  });

  test('clearing both does not unfreeze', () => {
    const { set, write, run, value } = overflowed();
    set(0x37c, 8n);
    write(0x701, 1n << 42n);
    run(100);
    expect(value(3)).toBe(0n);
  });

  test('a unit reset clears neither', () => {
    const { set, read, status } = overflowed();
    set(0x378, 3n);
    expect([status(), read(0x701)]).toEqual([8n, 1n << 42n]);
  });

  test("another box's overflow still freezes", () => {
    const { open, read, again } = overflowed();
    open(boxOf('pcu')).start(0, OV_EN, WRAP - 50n);
    again();
    expect([open(boxOf('pcu')).value(), read(0x701)]).toEqual([0n, (1n << 42n) | 4n]);
  });

  test('a snapshot keeps the freeze and both status bits', () => {
    const { machine, set, read, write, run, again, value, status } = overflowed();
    const snapshot = machine.snapshot();
    set(0x37c, 8n);
    write(0x701, 1n << 42n);
    again();
    machine.restore(snapshot);
    run(100);
    expect([value(3), status(), read(0x701)]).toEqual([0n, 8n, 1n << 42n]);
  });
});

test('an overflow that is due is due again after a restore', () => {
  const { machine, open, write, run, pmis } = rig();
  write(0x700, 2n);
  open(boxOf('imc')).start(0, OV_EN, WRAP - 10n);
  const snapshot = machine.snapshot();
  run(100);
  machine.restore(snapshot);
  run(100);
  expect([pmis, open(boxOf('imc')).value()]).toEqual([[1, 1], 0n]);
});

describe('the interrupt', () => {
  const delivered = (control, { cpus = 'all', ...settings } = {}) => {
    const { open, read, write, run, pmis } = rig({ ...everywhere(1), cpus }, settings);
    write(0x700, control);
    open(boxOf('pcu')).start(0, OV_EN, WRAP - 10n);
    run(100);
    expect([read(0x717), read(0x701)]).toEqual([0n, 4n]);
    return pmis;
  };

  test('goes to each chosen core, and the freeze needs none', () => {
    expect(delivered(0b110_0010n, { cores: 8 })).toEqual([1, 5, 6]);
    expect(delivered(0xfff_ffffn, { cores: 28 })).toEqual(upTo(28));
    expect(delivered(0n)).toEqual([]);
  });

  test("model choice: it goes to the core's first online thread", () => {
    expect(delivered(0b1110n, { offline: [1, 2, 10] }).toSorted((a, b) => a - b)).toEqual([3, 9]);
  });

  test('reaches a sleeping core only with bit 62', () => {
    expect(delivered(0b111n, { cpus: [0, 10] })).toEqual([0, 2]);
    expect(delivered(0b111n | WAKE, { cpus: [0, 10] })).toEqual([0, 1, 2]);
  });

  test("shows in bit 61 of the core's own status, and is lost on a masked APIC entry", () => {
    const { open, read, write, run, pmis } = rig();
    write(0x700, 0b11n);
    write(0x834, 0x10400n, 1);
    open(boxOf('pcu')).start(0, OV_EN, WRAP - 10n);
    run(100);
    expect([pmis, read(0x38e, 0), read(0x38e, 2)]).toEqual([[0], 1n << 61n, 0n]);
  });
});

import { ONES, upTo } from '../../support/numbers';
import { boxes, boxOf, byRank, EN, everywhere, oneOfEach, refusal, rig, WRAP } from './rig';

test.each(boxes)('each counter of $name answers to its own control, on its own socket', (box) => {
  const { open, run } = rig(byRank);
  const [near, far] = [open(box, 1), open(box, 0)];
  box.controls.forEach((_, n) => {
    near.start(n);
    run(100);
  });
  const { length } = box.counts;
  expect(upTo(length).map(near.value)).toEqual(upTo(length).map((n) => BigInt(100 * (length - n) * (box.rank + 1))));
  expect(upTo(length).map(far.value)).toEqual(Array(length).fill(0n));
});

test('no two counters share storage', () => {
  const { open } = rig();
  const all = [0, 1].flatMap((socket) => boxes.flatMap((box) => box.counts.map((at) => [open(box, socket), at])));
  all.forEach(([box, at], n) => box.set(at, BigInt(n) * 0x1_0000_0001n));
  expect(all.map(([box, at]) => box.get(at))).toEqual(all.map((_, n) => BigInt(n) * 0x1_0000_0001n));
});

test('every CPU of a socket reaches the same MSRs', () => {
  const { read, write } = rig();
  write(0xe68, 7n, 9);
  expect(upTo(16).filter((cpu) => read(0xe68, cpu) === 7n)).toEqual([0, 1, 2, 3, 8, 9, 10, 11]);
});

test.each(oneOfEach)('$name is idle after reset, and its counters have 48 bits', (box) => {
  const { open, run } = rig();
  const { get, set, value } = open(box);
  run(1000);
  const registers = [box.status, ...box.controls, ...box.counts, box.unitControl ?? box.status];
  expect(registers.map(get)).toEqual(registers.map(() => 0n));
  set(box.counts[0], ONES);
  expect(value()).toBe(WRAP - 1n);
});

test.each([
  ['ubox', 0x1fd4_ffffn],
  ['pcu', 0xdfd4_ffffn],
  ['cha', 0xffdc_ffffn],
  ['iio', 0x7fff_ffd4_ffffn],
  ['irp', 0xffd4_ffffn],
  ['imc', 0xffd4_ffffn],
  ['m2m', 0xffd4_ffffn],
  ['upi', 0x00ff_efff_ffd4_ffffn],
  ['m3upi', 0xffd4_ffffn],
])('model choice: a %s control keeps its fields, and drops its reserved bits', (unit, kept) => {
  const box = boxOf(unit);
  const { get, set } = rig().open(box);
  set(box.controls[1], ONES);
  expect(get(box.controls[1])).toBe(kept);
});

test.each([0x707, 0x70b, 0x71b, 0xe0c, 0xfc0, 0xa46, 0xa4c, 0xa5d, 0xb60, 0x394, 0x396, 0x3b2])(
  'there is no MSR %d',
  (address) => {
    const { read, write } = rig();
    expect([refusal(() => read(address)), refusal(() => write(address, 0n))]).toEqual(['EIO', 'EIO']);
  },
);

test('an M3UPI has no fourth counter', () => {
  const { bus, run } = rig();
  bus.writePci('0000:5d:12.1', 0xe4, 0x40002bn);
  run(1000);
  expect([0xe4, 0xb8].map((at) => bus.readPci('0000:5d:12.1', at))).toEqual([0n, 0n]);
});

describe('dwords', () => {
  const IMC = '0000:3a:0a.2';
  const UPI = '0000:5d:0e.0';

  test('a counter has its low dword first, and each is written alone', () => {
    const { bus } = rig();
    const both = () => [bus.readPci(IMC, 0xa8), bus.readPci(IMC, 0xac)];
    bus.writePci(IMC, 0xa8, 0x1111_2222n);
    bus.writePci(IMC, 0xac, 0xffff_3333n);
    expect(both()).toEqual([0x1111_2222n, 0x3333n]);
    bus.writePci(IMC, 0xa8, 5n);
    expect(both()).toEqual([5n, 0x3333n]);
  });

  test('nothing latches the high dword, so a carry between two reads tears the value', () => {
    const { bus, run } = rig();
    bus.writePci(IMC, 0xa0, 0xffff_fff0n);
    bus.writePci(IMC, 0xd8, 0x400010n);
    const low = bus.readPci(IMC, 0xa0);
    run(32);
    expect([low, bus.readPci(IMC, 0xa4), bus.readPci(IMC, 0xa0)]).toEqual([0xffff_fff0n, 1n, 0x10n]);
  });

  test('a stale high dword of a UPI control outlives a write to the low one, but not a unit reset', () => {
    const { bus } = rig();
    bus.writePci(UPI, 0x354, 0x2501n);
    bus.writePci(UPI, 0x350, 0x400804n);
    expect([0x350, 0x354].map((at) => bus.readPci(UPI, at))).toEqual([0x400804n, 0x2501n]);
    bus.writePci(UPI, 0x378, 1n);
    expect([0x350, 0x354].map((at) => bus.readPci(UPI, at))).toEqual([0n, 0n]);
  });
});

describe('clocks', () => {
  const clocks = { core: '2.1GHz', tsc: '2.1GHz', uncore: '2.4GHz', memory: '1.2GHz', link: '1.3GHz' };

  test('UCLK counts uncore cycles in 48 bits while bit 22 is set', () => {
    const { read, write, run } = rig({}, { clocks });
    run(1000);
    write(0x704, WRAP - 400n);
    write(0x703, EN);
    run(1000);
    write(0x703, 0n);
    run(1000);
    expect([read(0x704), read(0x704, 4)]).toEqual([2000n, 0n]);
  });

  test('DCLK counts memory cycles, and bit 19 clears it where bit 17 does not', () => {
    const { open, run } = rig({}, { clocks });
    const { get, set } = open(boxOf('imc', 4));
    set(0xf0, 0x400000n);
    run(1000);
    set(0xf0, 0x420000n);
    expect(get(0xd0)).toBe(1200n);
    set(0xf0, 0x480000n);
    run(10);
    expect([get(0xd0), get(0xf0)]).toEqual([12n, 0x400000n]);
  });

  test.each([
    ['ubox', 2400n],
    ['cha', 2400n],
    ['m2m', 2400n],
    ['m3upi', 2400n],
    ['imc', 1200n],
    ['upi', 1300n],
  ])('an event in every cycle of a %s happens %d times in a microsecond', (unit, expected) => {
    const box = boxOf(unit);
    const { count } = rig(everywhere(1), { clocks }).open(box);
    expect(count(box.config | EN)).toBe(expected);
  });
});

describe('free-running counters', () => {
  // By their order from 0xB00: four in, four out, then in and out for each port.
  const names = [
    ...['BW_IN', 'BW_OUT'].flatMap((kind) => upTo(4).map((port) => `${kind}.PORT${port}`)),
    ...upTo(4).flatMap((port) => [`UTIL_IN.PORT${port}`, `UTIL_OUT.PORT${port}`]),
  ];
  const rates = { events: Object.fromEntries(names.map((name, n) => [`UNC_IIO_FREE_RUNNING_${name}`, `${n + 1}/16`])) };

  test.each(upTo(6))('stack %d has a clock and sixteen port counters, which no freeze or reset touches', (stack) => {
    const { read, write, run } = rig(rates);
    run(800);
    write(0x700, 1n << 63n);
    write(0xa40 + 0x20 * stack, 0x103n);
    run(800);
    expect(read(0xa45 + 0x20 * stack)).toBe(1600n);
    expect(upTo(16).map((n) => read(0xb00 + 0x10 * stack + n))).toEqual(upTo(16).map((n) => BigInt(100 * (n + 1))));
  });

  test('they wrap at 36 bits, and set no status', () => {
    const { read, run } = rig(rates);
    run(2n ** 36n + 32n);
    expect([0xa45, 0xb0f, 0xb07, 0xa47, 0x701].map((at) => read(at))).toEqual([32n, 32n, 2n ** 35n + 16n, 0n, 0n]);
  });

  test('the residency counters have 64 bits, and ignore the global freeze', () => {
    const events = {
      CORE_C3_RESIDENCY: '1/2',
      CORE_C6_RESIDENCY: '1/4',
      PKG_C3_RESIDENCY: '1/8',
      PKG_C6_RESIDENCY: '1/16',
    };
    const { read, write, run } = rig({ events });
    write(0x700, 1n << 63n);
    run(2n ** 54n);
    expect([0x3fc, 0x3fd, 0x3f8, 0x3f9].map((at) => read(at))).toEqual([53n, 52n, 51n, 50n].map((n) => 2n ** n));
  });

  test.each([0xa45, 0xb00, 0xb5f, 0x3fc, 0x3fd, 0x3f8, 0x3f9, 0x702, 0x300])('MSR %d is read-only', (address) => {
    expect(refusal(() => rig().write(address, 0n))).toBe('EIO');
  });
});

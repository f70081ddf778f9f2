import { raisesGp } from '../../support/faults';
import { ONES, upTo } from '../../support/numbers';
import { rig } from './rig';

const span = (first, count) => upTo(count).map((index) => first + index);

// With two sockets of 16 cores, CPU 32 is the sibling of CPU 0.
describe.each([
  ['core', 0xc0010200, 6, 0xc001020b, [0]],
  ['L3', 0xc0010230, 6, 0xc001023b, [...span(0, 8), ...span(32, 8)]],
  ['fabric', 0xc0010240, 16, 0xc001025f, [...span(0, 16), ...span(32, 16)]],
  ['UMC', 0xc0010800, 48, 0xc001085f, [...span(0, 16), ...span(32, 16)]],
])('%s registers', (_unit, base, counters, last, sharers) => {
  const controls = upTo(counters).map((n) => base + 2 * n);

  test('controls reset to 0, and so do counters (modelling choice)', () => {
    const { read } = rig();
    expect(span(base, 2 * counters).map((address) => read(address))).toEqual(Array(2 * counters).fill(0n));
  });

  test('each is separate, and the block ends at its last counter', () => {
    const { read, write } = rig();
    for (let address = base; address <= last; address++) write(address, address - base + 1);
    expect(span(base, 2 * counters).map((address) => Number(read(address)))).toEqual(span(1, 2 * counters));
    for (const address of [base - 1, last + 1]) {
      expect([raisesGp(() => read(address)), raisesGp(() => write(address, 0n))]).toEqual([true, true]);
    }
  });

  test('counters hold 48 bits', () => {
    const { read, write } = rig();
    for (const control of controls) {
      write(control + 1, 0xfffe_ffff_ffff_ffffn);
      expect(read(control + 1)).toBe(0xffff_ffff_ffffn);
    }
  });

  test('exactly the CPUs of a domain reach its copy', () => {
    const { machine, read, write } = rig({}, { sockets: 2 });
    for (const address of [base, last]) {
      write(address, 7n);
      expect(machine.bus.onlineCpus().filter((cpu) => read(address, cpu) === 7n)).toEqual(sharers);
    }
  });
});

test.each(upTo(4))('the legacy addresses alias core counter %d in both directions, per thread', (n) => {
  const { read, write } = rig();
  write(0xc0010000 + n, 0x1_0043_01a0n);
  write(0xc0010201 + 2 * n, 0x1234_5678_9abcn);
  const only = (value) => upTo(4).map((index) => (index === n ? value : 0n));
  expect(upTo(4).map((index) => read(0xc0010200 + 2 * index))).toEqual(only(0x1_0043_01a0n));
  expect(upTo(4).map((index) => read(0xc0010004 + index))).toEqual(only(0x1234_5678_9abcn));
  expect([read(0xc0010000 + n, 16), read(0xc0010004 + n, 16)]).toEqual([0n, 0n]);
});

test("counters 4 and 5 have no legacy address, and Intel's registers do not exist", () => {
  const { read } = rig();
  expect([0xc0010008, 0xc0010009, 0xc1, 0x186, 0x309, 0x38d, 0x38f].filter((a) => !raisesGp(() => read(a)))).toEqual(
    [],
  );
});

test('a smaller part has only the fabric and UMC counters that it announces', () => {
  const { read } = rig({}, { fabric_counters: 4, umcs: [1, 5] });
  const faults = [0xc0010247, 0xc0010248, 0xc001080f, 0xc0010810].map((address) => raisesGp(() => read(address)));
  expect(faults).toEqual([false, true, false, true]);
  expect(raisesGp(() => rig({}, { umcs: 0 }).read(0xc0010800))).toBe(true);
});

test.each([
  ['L3', 0xc0010230, 0x0307_dc00_0040_ffffn],
  ['fabric', 0xc0010240, 0x3f_0f40_ffffn],
  ['UMC', 0xc0010800, 0x8000_03ffn],
])('reserved %s control bits read as 0, and writing them does not fault (modelling choice)', (_unit, address, kept) => {
  const { read, write } = rig();
  write(address, ONES);
  expect(read(address)).toBe(kept);
});

describe('RDPMC', () => {
  const counterAt = [
    ...upTo(6).map((n) => 0xc0010201 + 2 * n),
    ...upTo(4).map((n) => 0xc0010241 + 2 * n),
    ...upTo(6).map((n) => 0xc0010231 + 2 * n),
    ...upTo(12).map((n) => 0xc0010249 + 2 * n),
  ];

  test("reads core, fabric and L3 counters of the CPU's own domains", () => {
    const { machine, write } = rig({}, { sockets: 2 });
    for (const address of counterAt) write(address, 0x8000_0000_0000 + address, 25);
    expect(upTo(0x1c).map((index) => machine.rdpmc(25, index))).toEqual(
      counterAt.map((address) => 0x8000_0000_0000n + BigInt(address)),
    );
    expect(upTo(0x1c).map((index) => machine.rdpmc(0, index))).toEqual(Array(0x1c).fill(0n));
  });

  test('has no further index, so none for a UMC', () => {
    const { machine } = rig();
    expect([...span(0x1c, 100), 0x4000_0000].filter((index) => !raisesGp(() => machine.rdpmc(0, index)))).toEqual([]);
  });

  test('faults on a fabric counter that the part lacks', () => {
    const { machine } = rig({}, { fabric_counters: 4 });
    expect([9, 0x10].map((index) => raisesGp(() => machine.rdpmc(0, index)))).toEqual([false, true]);
  });
});

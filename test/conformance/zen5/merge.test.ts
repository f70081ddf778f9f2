import { rig, WRAP } from './rig';

const MERGE = 0x0000000f004000ffn;
const FLOPS = 0x430f03n;
const flops = (rate) => ({ ipc: 1, events: { 'fp_ret_sse_avx_ops.mac_flops': rate } });

describe.each([0, 2, 4])('the pair at counter %d', (n) => {
  const [evenControl, even, oddControl, odd] = [0, 1, 2, 3].map((offset) => 0xc0010200 + 2 * n + offset);

  function merged(rate, control = FLOPS, seed = 1) {
    const pmu = rig(flops(rate), {}, seed);
    pmu.write(oddControl, MERGE);
    pmu.write(evenControl, control);
    return pmu;
  }

  test.each([32, 255])('counts %d events a cycle', (rate) => {
    const { machine, read, run } = merged(rate);
    run(1000);
    expect([read(even), machine.rdpmc(0, n)]).toEqual([BigInt(rate * 1000), BigInt(rate * 1000)]);
  });

  test('adds at most 8 bits a cycle (modelling choice)', () => {
    const { read, run } = merged(300);
    run(10);
    expect(read(even)).toBe(2550n);
  });

  test('unmerged, each cycle is clipped at 15 (modelling choice)', () => {
    const { count, machine } = rig(flops([32, 15, 0, 16, 3]));
    expect([count(evenControl, FLOPS, 5), machine.trueCountAt(0, even)]).toEqual([48n, 66n]);
  });

  test('carries past bit 47 with no overflow', () => {
    const { read, run, write } = merged(32);
    write(even, WRAP - 32n);
    run(2);
    expect([read(even), read(0xc0000300)]).toEqual([WRAP + 32n, 0n]);
  });

  test("takes bits 63:48 from the odd counter's low 16", () => {
    const { read, write } = merged(32);
    write(odd, 0x5_abcdn);
    write(even, 0x1234_5678_9abcn);
    expect(read(even)).toBe(0xabcd_1234_5678_9abcn);
  });

  test.each([
    ["Linux's", [0, 1]],
    ["AMD's", [1, 0]],
  ])('preloaded in %s order, overflows at bit 64 and sets the even status bit (modelling choice)', (_name, order) => {
    const { pmis, read, run, write } = rig(flops(32));
    for (const half of order) write([even, odd][half], [WRAP - 320n, 0xffffn][half]);
    write(oddControl, MERGE);
    write(evenControl, 0x530f03n);
    run(9);
    expect([read(even), pmis]).toEqual([0xffff_ffff_ffff_ffe0n, []]);
    run(2);
    expect([read(even), read(0xc0000300), pmis]).toEqual([32n, 1n << BigInt(n), [0]]);
  });

  test.each([
    [0, 0n],
    [1, 0n],
    [2, 0n],
    [3, 320n],
  ])('with global enable bits %d counts %d', (enables, expected) => {
    const { read, run, write } = merged(32);
    write(0xc0000301, enables << n);
    run(10);
    expect(read(even)).toBe(expected);
  });

  test('stops with the even En, and is two plain counters once Merge is cleared', () => {
    const { count, read, run, write } = merged(32);
    run(10);
    write(evenControl, 0x030f03n);
    run(10);
    expect(read(even)).toBe(320n);
    write(oddControl, 0n);
    expect([count(evenControl, 0x4300c0n), count(oddControl, 0x4300c0n)]).toEqual([1000n, 1000n]);
  });

  test.each([
    ['without En', 0xf000000ffn],
    ['as event 0x0FF', 0x4000ffn],
  ])('Merge %s makes no pair', (_name, control) => {
    const { count, write } = rig(flops(32));
    write(oddControl, control);
    expect(count(evenControl, FLOPS, 10)).toBe(150n);
  });

  test.each([
    ['a 4-bit event under Merge', 0x4300c0n, MERGE],
    ['Merge on the even counter', MERGE, 0n],
  ])('%s reads as garbage that follows the seed (modelling choice)', (_name, evenValue, oddValue) => {
    const [first, again, other] = [1, 1, 2].map((seed) => {
      const { count, write } = rig(flops(32), {}, seed);
      write(oddControl, oddValue);
      return count(evenControl, evenValue);
    });
    expect(again).toBe(first);
    expect(other).not.toBe(first);
    expect([0n, 1000n]).not.toContain(first);
  });
});

test('Merge on counter 1 does not widen counter 2', () => {
  const { count, write } = rig(flops(32));
  write(0xc0010202, MERGE);
  expect(count(0xc0010204, FLOPS, 10)).toBe(150n);
});

test('a pair works through the legacy addresses', () => {
  const { read, run, write } = rig(flops(32));
  write(0xc0010003, MERGE);
  write(0xc0010002, FLOPS);
  write(0xc0010007, 1n);
  run(10);
  expect(read(0xc0010006)).toBe(WRAP + 320n);
});

import { ONES, upTo } from '../../support/numbers';
import { rig } from './rig';

const CTL0 = 0xc0010200;
const bursts = { events: { ex_ret_instr: [0, 4, 4, 0, 2] } };

describe('event selection', () => {
  test('bits 35:32 extend the event code', () => {
    const { count } = rig({ events: { ex_ret_brn: 1, ex_ret_ucode_ops: 2, 'op_cache_hit_miss.op_cache_miss': 3 } });
    expect([0x4300c2n, 0x1004300c2n, 0x20043048fn].map((value) => count(CTL0, value))).toEqual([1000n, 2000n, 3000n]);
  });

  test('unit mask bits add up', () => {
    const events = { 'ls_dispatch.ld_dispatch': 1, 'ls_dispatch.store_dispatch': 2, 'ls_dispatch.ld_st_dispatch': 4 };
    const { count } = rig({ events });
    expect(upTo(8).map((mask) => Number(count(CTL0, 0x430029 + (mask << 8), 1)))).toEqual(upTo(8));
  });

  test('0x1004301A0 counts the slots that the front end left empty', () => {
    const events = { 'de_no_dispatch_per_slot.no_ops_from_frontend': 3, 'de_no_dispatch_per_slot.backend_stalls': 2 };
    expect(rig({ events }).count(CTL0, 0x1004301a0n)).toBe(3000n);
  });

  test('an enumerated mask selects one type, not the types whose bits it has', () => {
    const type = 'fp_ops_retired_by_type';
    const { count } = rig({
      events: {
        [`${type}.scalar_add`]: 1,
        [`${type}.scalar_sub`]: 2,
        [`${type}.scalar_mul`]: 4,
        [`${type}.vector_add`]: 8,
      },
    });
    expect([0x43030an, 0x430f0an, 0x43110an, 0x43000an].map((value) => count(CTL0, value, 1))).toEqual([
      4n,
      7n,
      9n,
      0n,
    ]);
  });

  test('interrupts and redirects are also counted under a mask of 0', () => {
    const { count } = rig({ events: { ls_int_taken: 4, 'bp_redirects.resync': 1, 'bp_redirects.ex_redir': 2 } });
    expect([0x43002cn, 0x43012cn, 0x43009fn, 0x43019fn].map((value) => count(CTL0, value, 1))).toEqual([
      4n,
      4n,
      3n,
      1n,
    ]);
  });

  test('an unknown event is accepted and counts nothing (modelling choice)', () => {
    expect(rig('mixed').count(CTL0, 0x43ff3cn)).toBe(0n);
  });

  test('nothing counts without En', () => {
    expect(rig(bursts).count(CTL0, 0x0300c0n)).toBe(0n);
  });

  test("bit 21 is no any-thread bit: a sibling's events stay out", () => {
    const { count } = rig({ cpus: [16], ipc: 1 });
    expect([count(CTL0, 0x6300c0n), count(CTL0, 0x6300c0n, 1000, 16)]).toEqual([0n, 1000n]);
  });
});

describe('filters', () => {
  test.each([
    ['user', [0n, 2000n, 0n, 2000n]],
    ['kernel', [0n, 0n, 2000n, 2000n]],
  ])('Usr and Os under %s code', (ring, expected) => {
    const { count } = rig({ ring, ipc: 2 });
    expect([0x4000c0n, 0x4100c0n, 0x4200c0n, 0x4300c0n].map((value) => count(CTL0, value))).toEqual(expected);
  });

  test('only GuestOnly by itself counts nothing, as no guest runs (modelling choice)', () => {
    const { count } = rig({ ipc: 1 });
    expect([0n, 1n, 2n, 3n].map((mode) => count(CTL0, (mode << 40n) | 0x4300c0n))).toEqual([1000n, 0n, 1000n, 1000n]);
  });

  test('EFER.SVME starts set (modelling choice), and without it a host or guest filter counts nothing', () => {
    const { count, read, write } = rig({ ipc: 1 });
    expect(read(0xc0000080) & 0x1000n).toBe(0x1000n);
    write(0xc0000080, read(0xc0000080) & ~0x1000n);
    expect([0n, 1n, 2n, 3n].map((mode) => count(CTL0, (mode << 40n) | 0x4300c0n))).toEqual([1000n, 0n, 0n, 0n]);
  });
});

describe('100 rounds of 0, 4, 4, 0, 2 instructions a cycle', () => {
  test.each([
    ['no threshold adds the events', 0x004300c0n, 1000n],
    ['Inv has no effect without a threshold', 0x00c300c0n, 1000n],
    ['threshold 1', 0x014300c0n, 300n],
    ['threshold 2 includes cycles with exactly 2', 0x024300c0n, 300n],
    ['threshold 3', 0x034300c0n, 200n],
    ['threshold 5', 0x054300c0n, 0n],
    ['the threshold has an eighth bit', 0x814300c0n, 0n],
    ['below 1', 0x01c300c0n, 200n],
    ['below 2 leaves out cycles with exactly 2', 0x02c300c0n, 200n],
    ['below 3', 0x03c300c0n, 300n],
    ['below 255', 0xffc300c0n, 500n],
    ['edges of any event', 0x004700c0n, 200n],
    ['edges of threshold 1', 0x014700c0n, 200n],
    ['edges of threshold 3', 0x034700c0n, 100n],
  ])('%s', (_name, control, expected) => {
    expect(rig(bursts).count(CTL0, control, 500)).toBe(expected);
  });

  test('Edge with Inv counts the starts of quiet stretches', () => {
    const { count, run } = rig(bursts);
    run(2);
    expect(count(CTL0, 0x03c700c0n, 500)).toBe(100n);
  });

  test('enabling in the middle of a burst is no edge (modelling choice)', () => {
    const { count, run } = rig(bursts);
    run(2);
    expect(count(CTL0, 0x034700c0n, 3)).toBe(0n);
  });
});

describe('writes', () => {
  test.each(upTo(6))('control %d drops reserved bits with no fault, and only control 2 has PreciseRetire', (n) => {
    const { read, write } = rig();
    write(CTL0 + 2 * n, ONES);
    expect(read(CTL0 + 2 * n)).toBe(n === 2 ? 0xb0f_ffd7_ffffn : 0x30f_ffd7_ffffn);
  });

  test('a legacy control drops the same bits', () => {
    const { read, write } = rig();
    write(0xc0010000, ONES);
    expect(read(0xc0010000)).toBe(0x30f_ffd7_ffffn);
  });

  test('PreciseRetire leaves the count alone', () => {
    expect(rig({ ipc: 2 }).count(0xc0010204, 0x800_0043_00c0n)).toBe(2000n);
  });

  test.each([
    ['current', 0xc0010201],
    ['legacy', 0xc0010004],
  ])('a write to the %s address keeps 48 bits and extends no sign', (_name, address) => {
    const { read, write } = rig();
    write(address, 0x8000_0000n);
    expect(read(address)).toBe(0x8000_0000n);
    write(address, 0xabcd_8000_0000_0001n);
    expect(read(address)).toBe(0x8000_0000_0001n);
  });

  test('a change of event keeps the count', () => {
    const { count, read, run, write } = rig({ ipc: 2 });
    count(CTL0, 0x4300c0n);
    write(CTL0, 0x430076n);
    run(5);
    expect(read(0xc0010201)).toBe(2005n);
  });
});

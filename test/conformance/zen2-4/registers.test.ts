// Zen 2, 3 and 4. The addresses and fields are those on which Linux's `events/amd/` and LIKWID agree.
import { createMachine } from '../../../index';
import { rig as zenRig, WRAP } from '../zen5/rig';

const rig = (preset, workload = {}, settings = {}) => zenRig(workload, { extends: preset, ...settings });
const pairs = (base, count) => Array.from({ length: 2 * count }, (_, index) => base + index);
const between = (first, last) => Array.from({ length: last - first + 1 }, (_, index) => first + index);
const ONES = 2n ** 64n - 1n;

function exists({ read }, address) {
  try {
    return read(address) >= 0n;
  } catch (error) {
    if (error.code !== 'EIO') throw error;
    return false;
  }
}

test.each([
  ['zen2', 4, 0, []],
  ['zen3', 4, 0, []],
  ['zen4', 16, 48, [0xc0000300, 0xc0000301, 0xc0000302, 0xc0000303]],
])('%s has exactly its own counter registers', (preset, fabric, umc, globals) => {
  const machine = rig(preset);
  const tried = [
    ...between(0xc0000300, 0xc0000304),
    ...between(0xc0010200, 0xc0010262),
    ...between(0xc0010800, 0xc0010862),
  ];
  expect(tried.filter((address) => exists(machine, address))).toEqual([
    ...globals,
    ...pairs(0xc0010200, 6),
    ...pairs(0xc0010230, 6),
    ...pairs(0xc0010240, fabric),
    ...pairs(0xc0010800, umc),
  ]);
});

test.each([
  ['zen2', 0xff0f_0000_0040_ffffn, 0x1800_000f_0040_ffffn],
  ['zen3', 0x0307_dc00_0040_ffffn, 0x1800_000f_0040_ffffn],
  ['zen4', 0x0307_dc00_0040_ffffn, 0x0000_003f_0f40_ffffn],
])('the controls of %s keep only their own fields', (preset, l3, fabric) => {
  const { read, write } = rig(preset);
  const kept = (address) => (write(address, ONES), read(address));
  // PERF_CTL2 has no PreciseRetire bit before Zen 5.
  expect([0xc0010204, 0xc0010230, 0xc0010240].map(kept)).toEqual([0x30f_ffd7_ffffn, l3, fabric]);
});

test.each([
  // Leaf 1, the last extended leaf, leaf 0x80000022, and the L3's entry of 0x8000001D.
  ['zen2', 0x830f10, 0x80000020, [0, 0, 0], [0x1c163, 0x3c0003f, 0x3fff]],
  ['zen3', 0xa00f11, 0x80000023, [0, 0, 0], [0x3c163, 0x3c0003f, 0x7fff]],
  ['zen4', 0xa10f11, 0x80000028, [7, 0x304106, 0xfff], [0x3c163, 0x3c0003f, 0x7fff]],
])("%s answers CPUID as the server part's dump does", (preset, signature, lastLeaf, perfmon, l3) => {
  const { bus } = createMachine(preset);
  const leaf = (number, subleaf = 0) => Object.values(bus.cpuid(0, number, subleaf)).slice(0, 3);
  expect([leaf(1)[0], leaf(0x80000000)[0], leaf(0x80000022), leaf(0x8000001d, 3)]).toEqual([
    signature,
    lastLeaf,
    perfmon,
    l3,
  ]);
  // 200 MHz × 0x78 ÷ 8 is 3 GHz.
  expect(bus.readMsr(0, 0xc0010064)).toBe(0x8000_0000_0000_0878n);
});

test.each([
  ['zen2', { cores: 6 }, [0, 2, 4, 8, 10, 12]],
  ['zen2', { cores: 6, smt: false }, [0, 1, 2, 4, 5, 6]],
  ['zen3', { cores: 12 }, [0, 2, 4, 6, 8, 10, 16, 18]],
  ['zen4', { cores: 8, complexes: 2, smt: false }, [0, 1, 2, 3, 16, 17, 18, 19]],
])('%s with %j has the APIC IDs of a real part', (preset, settings, ids) => {
  const { bus } = createMachine({ extends: preset, ...settings });
  expect(ids.map((_, cpu) => bus.cpuid(cpu, 0x8000001e).eax)).toEqual(ids);
});

describe.each(['zen2', 'zen3'])('%s', (preset) => {
  test('a counter needs only its own enable, and its overflow shows in the top bit and as an interrupt', () => {
    const { read, write, run, pmis } = rig(preset, { ipc: 2 });
    write(0xc001020b, WRAP - 1000n);
    write(0xc001020a, 0x5300c0n);
    run(499);
    expect([read(0xc001020b), pmis]).toEqual([WRAP - 2n, []]);
    run(101);
    expect([read(0xc001020b), pmis]).toEqual([200n, [0]]);
  });

  test('a merge pair takes more than 15 in a cycle', () => {
    const { count, write } = rig(preset, { events: { 'fp_ret_sse_avx_ops.mac_flops': 32 } });
    expect(count(0xc0010204, 0x43ff03n)).toBe(15_000n);
    write(0xc0010202, 0xf004000ffn);
    expect(count(0xc0010200, 0x43ff03n)).toBe(32_000n);
  });

  test("the fabric's eight channel events add up to the memory traffic", () => {
    const { count } = rig(preset, { memory: { read: '6.4GB/s', write: '3.2GB/s' } });
    const controls = [0x403807n, 0x403847n, 0x403887n, 0x4038c7n].flatMap((low) => [low, low | (1n << 32n)]);
    const lines = controls.map((control) => Number(count(0xc0010240, control, 3_000_000_000)));
    expect(Math.min(...lines)).toBeGreaterThan(0);
    expect(lines.reduce((a, b) => a + b) / 150e6).toBeCloseTo(1, 6);
  });

  test('RDPMC reaches four fabric counters and then the L3', () => {
    const { machine, write } = rig(preset);
    write(0xc0010247, 9n);
    write(0xc0010231, 10n);
    expect([9, 10].map((index) => machine.bus.rdpmc(0, index))).toEqual([9n, 10n]);
    expect(() => machine.bus.rdpmc(0, 0x10)).toThrow();
  });
});

test("Zen 2's L3 counts the threads and slices of its masks", () => {
  // CPU 1 is thread 0 of core 1, which is bit 2 of the thread mask.
  const { count } = rig('zen2', { cpus: '1', events: { 'l3_lookup_state.all_l3_req_typs': 1 } });
  const counted = (filter) => count(0xc0010230, (filter << 48n) | 0x40ff04n, 1_000_000);
  expect([0xff0fn, 0x040fn, 0xfb0fn, 0xff00n, 0x000fn].map((filter) => counted(filter))).toEqual([
    1_000_000n,
    1_000_000n,
    0n,
    0n,
    0n,
  ]);
  const slices = [1n, 2n, 4n, 8n].map((slice) => Number(counted(0xff00n | slice)));
  expect(Math.min(...slices)).toBeGreaterThan(0);
  expect(slices.reduce((a, b) => a + b) / 1e6).toBeCloseTo(1, 4);
});

test.each([
  [{ extends: 'zen2', complexes: 2 }, '16 cores do not fit 2 complexes of 1 to 4 cores'],
  [{ extends: 'zen3', fabric_counters: 2 }, 'has 4 counters, or none'],
  [{ extends: 'zen3', umcs: 9 }, 'at most 8 UMCs'],
])('%j is refused', (settings, message) => expect(() => createMachine(settings)).toThrow(message));

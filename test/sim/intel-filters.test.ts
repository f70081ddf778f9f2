import { createMachine } from '../../index';
import { countsAfterASecond, expectNear, oneThread } from './intel-support';

// In 10^9 cycles: 3 × 10^8 loads, of which 5 × 10^7 miss the L1, 4 × 10^7 the L2, and 10^7 go to memory.
const workload = {
  loads: '30%',
  mpki: { l1d: 50, l2: 40, l1i: 8, itlb: 1 },
  memory: { read: '640MB/s', write: '320MB/s', latency: '80ns' },
  numa: { remote: '25%', latency: '200ns' },
  topdown: { frontend_bound: '20%', frontend_latency: '100%' },
};
const countOn = (preset, more) => countsAfterASecond(oneThread(preset, more), workload);
const hex = (value) => `0x${value.toString(16)}`;

describe('the offcore-response register', () => {
  test.each([
    ['skylake', 'any response', 0x1_0001n, 4e7],
    ['skylake', 'L3 hits', 0x3f_801c_0001n, 3e7],
    ['skylake', 'local memory', 0x3f_8400_0001n, 1e7],
    ['skylake', 'no request', 0x1_0000n, 0],
    ['skylake', 'another request', 0x1_0002n, 0],
    ['skylake', 'no response', 0x1n, 0],
    ['skylake', 'a supplier alone', 0x1c_0001n, 0],
    ['skylake', 'a snoop result alone', 0x3f_8000_0001n, 0],
    ['haswell', 'local memory', 0x1_0040_0001n, 1e7],
    ['sandybridge', 'local memory', 0x3_0040_0001n, 1e7],
    ['sandybridge', 'write-backs', 0x1_0008n, 5e6],
    ['nehalem', 'L3 hits', 0x0701n, 3e7],
    ['nehalem', 'local memory', 0x4001n, 1e7],
    ['westmere-sp', 'local memory', 0x2001n, 1e7],
    ['silvermont', 'any response', 0x1_0001n, 5e7],
    ['silvermont', 'L2 misses', 0x16_8000_0001n, 1e7],
    ['goldmont', 'L2 hits', 0x4_0001n, 4e7],
    ['goldmont', 'any request that misses', 0x36_0000_8000n, 1e7],
    ['goldmont', 'write-backs', 0x1_0008n, 5e6],
    ['knl', 'DDR', 0x1_8180_0001n, 1e7],
    ['knl', 'MCDRAM', 0x1_8060_0001n, 0],
  ])('on %s: %s', (preset, _, value, expected) => {
    expectNear(countOn(preset)(`cpu/event=0xb7,umask=1,offcore_rsp=${hex(value)}/`), expected);
  });

  test.each([
    ['ivybridge-e', 0x6_7f80_0001n],
    ['skylake-sp', 0x6_3b80_0001n],
    ['westmere-dp', 0x2001n],
  ])('on two sockets of %s: remote memory', (preset, value) => {
    expectNear(countOn(preset, { sockets: 2 })(`cpu/event=0xb7,umask=1,offcore_rsp=${hex(value)}/`), 25e5);
  });

  test('the second register counts what the first does, but for Goldmont’s write-backs', () => {
    expectNear(countOn('haswell')('cpu/event=0xbb,umask=1,offcore_rsp=0x10001/'), 4e7);
    expectNear(countOn('goldmont')('cpu/event=0xb7,umask=2,offcore_rsp=0x10001/'), 5e7);
    // An event string for write-backs is moved to the first register, so this programs each register itself.
    const machine = createMachine(oneThread('goldmont'), { workload });
    for (const index of [0, 1]) {
      machine.bus.writeMsr(0, 0x1a6 + index, 0x1_0008);
      machine.bus.writeMsr(0, 0x186 + index, 0x43_00b7 + ((index + 1) << 8));
    }
    machine.advance('1s');
    expectNear(Number(machine.bus.readMsr(0, 0xc1)), 5e6);
    expect(machine.bus.readMsr(0, 0xc2)).toBe(0n);
  });

  test.each(['silvermont', 'goldmont', 'knl'])('bit 38 on %s gives the latency of the misses', (preset) => {
    expect(countOn(preset)('cpu/event=0xb7,umask=1,offcore_rsp=0x4000000001/') / 1e7).toBeCloseTo(80, 3);
  });
});

// The L1 takes 4 cycles, and at 1 GHz the L2 takes 4, the L3 12 and memory 80.
test.each([
  [3, 3e8],
  [4, 4e7],
  [11, 4e7],
  [12, 1e7],
  [79, 1e7],
  [80, 0],
])('%d cycles as the load-latency threshold', (threshold, expected) => {
  expectNear(countOn('haswell')(`cpu/event=0xcd,umask=1,ldlat=${threshold}/`), expected);
  expectNear(countOn('nehalem')(`cpu/event=0x0b,umask=0x10,ldlat=${threshold}/`), expected);
});

describe('the frontend register', () => {
  const count = countOn('skylake');
  const frontend = (value) => count(`cpu/event=0xc6,umask=1,frontend=${hex(value)}/`);

  test('selects misses', () => {
    expectNear(frontend(0x12), 8e6);
    expectNear(frontend(0x14), 1e6);
    expect(frontend(0x13)).toBe(count('L2_RQSTS.CODE_RD_MISS'));
    expect(frontend(0x15)).toBe(count('ITLB_MISSES.WALK_COMPLETED'));
    expect(frontend(0x17)).toBe(0);
  });

  test('selects bubbles by length, and together they last as long as the front end is starved', () => {
    const atLeast = (length) => frontend(0x40_0006 | (length << 8));
    const lengths = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512];
    const cycles = lengths.reduce((total, length) => total + length * (atLeast(length) - atLeast(length + 1)), 0);
    expectNear(cycles, 2e8, 1024);
  });

  test('selects bubbles by width', () => {
    const thin = countsAfterASecond(oneThread('skylake'), { topdown: { frontend_bound: '20%' } });
    const counts = [1, 2, 3, 4].map((width) => thin(`cpu/event=0xc6,umask=1,frontend=0x${width}00206/`));
    expect(counts).toEqual([...new Set(counts)].sort((a, b) => b - a));
    expect(counts[3]).toBe(0);
  });
});

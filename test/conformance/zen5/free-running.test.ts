import { createMachine, encodeEvent } from '../../../index';
import { rig, WRAP } from './rig';

const [TSC, MPERF, APERF, HWCR] = [0x10, 0xe7, 0xe8, 0xc0010015];
const [MPERF_RO, APERF_RO, IRPERF] = [0xc00000e7, 0xc00000e8, 0xc00000e9];
const boosted = { clocks: { core: '4GHz', tsc: '2GHz' } };

test('all start at 0', () => {
  const { read } = rig('mixed');
  expect([TSC, MPERF, APERF, MPERF_RO, APERF_RO, IRPERF].map((address) => read(address))).toEqual(Array(6).fill(0n));
});

test('TSC and MPERF follow P0, APERF the core, and only the TSC runs in a halt', () => {
  const { machine, read } = rig({ cpus: [0], ipc: 1 }, boosted);
  machine.advance('1us');
  const all = (cpu) => [TSC, MPERF, APERF, MPERF_RO, APERF_RO].map((address) => read(address, cpu));
  expect(all(0)).toEqual([2000n, 2000n, 4000n, 2000n, 4000n]);
  expect(all(16)).toEqual([2000n, 0n, 0n, 0n, 0n]);
});

test.each(Object.entries({ TSC, MPERF, APERF, MPERF_RO, APERF_RO, IRPERF }))(
  '%s has 64 bits (for IRPERF, a modelling choice)',
  (_name, address) => {
    const { read, run, write } = rig({ ipc: 1 });
    write(HWCR, 0x4100_0000n);
    run((1n << 64n) - 1n);
    expect(read(address)).toBe(0xffff_ffff_ffff_ffffn);
    run(6);
    expect(read(address)).toBe(5n);
  },
);

test('zeroing MPERF and APERF leaves their read-only versions alone', () => {
  const { read, run, write } = rig({ ipc: 1 });
  run(100);
  write(MPERF, 0n);
  write(APERF, 0n);
  run(5);
  expect([MPERF, APERF, MPERF_RO, APERF_RO].map((address) => read(address))).toEqual([5n, 5n, 105n, 105n]);
});

test('IRPERF counts instructions only while HWCR bit 30 is set', () => {
  const { read, run, write } = rig({ ipc: 2 });
  for (const [hwcr, cycles] of [
    [0x0100_0000n, 1],
    [0x4100_0000n, 10],
    [0x0100_0000n, 100],
  ]) {
    write(HWCR, hwcr);
    run(cycles);
  }
  expect([read(IRPERF), read(IRPERF, 1)]).toEqual([20n, 0n]);
});

test('HWCR starts at 0x01000000 (modelling choice), and holds the value of a running machine', () => {
  const { read, write } = rig();
  expect(read(HWCR)).toBe(0x0100_0000n);
  for (const value of [0x0700_0000n, 0xc900_6011n]) {
    write(HWCR, value);
    expect(read(HWCR)).toBe(value);
  }
});

test.each(Object.entries({ MPERF_RO, APERF_RO, IRPERF }))(
  'HWCR bit 27 locks %s for good, and writes are then ignored (modelling choice)',
  (_name, address) => {
    const { read, write } = rig();
    write(address, WRAP);
    write(HWCR, 0x0900_0000n);
    write(HWCR, 0x0100_0000n);
    write(address, 1n);
    write(APERF, 2n);
    expect([read(HWCR), read(address), read(APERF)]).toEqual([0x0900_0000n, WRAP, 2n]);
  },
);

test('event 0x76 follows the core clock and event 0x120 follows P0, both outside halts', () => {
  const { count } = rig({ cpus: [0], ipc: 1 }, boosted);
  const both = (cpu) => [0x430076n, 0x100430120n].map((control) => count(0xc0010200, control, 1000, cpu));
  expect([both(0), both(1)]).toEqual([
    [1000n, 500n],
    [0n, 0n],
  ]);
});

test.each([
  ['cycles', 'cpu', 0x76n],
  ['instructions', 'cpu', 0xc0n],
  ['branches', 'cpu', 0xc2n],
  ['branch-misses', 'cpu', 0xc3n],
  ['ref-cycles', 'cpu', 0x1_0000_0120n],
  ['amd_l3/event=4,umask=1/', 'amd_l3', 0x104n],
  ['amd_df/event=0x1f,umask=0xffe/', 'amd_df', 0x0f00fe1fn],
  ['amd_umc_3/event=0xa/', 'amd_umc_3', 0xan],
  ['msr/aperf/', 'msr', 1n],
])("Linux's %s is an event of %s", (event, pmu, config) => {
  expect(encodeEvent('zen5', event)).toMatchObject({ pmu, config });
});

test('the preset has 32 CPUs at 3 GHz', () => {
  const machine = createMachine('zen5');
  machine.advance('1s');
  expect([machine.bus.onlineCpus().length, machine.bus.readMsr(31, TSC)]).toEqual([32, 3_000_000_000n]);
});

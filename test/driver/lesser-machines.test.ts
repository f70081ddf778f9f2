// Machines that have less than their part: no TSX, registers that fault, or a processor that no part describes.
import { BusError, openDriver } from '../../index';
import { bench, FAST, outcomesOf, saying, SLOW } from './rig';

const withLeaves = (leaves) => (bus) => ({
  cpuid: (cpu, leaf, subleaf) => ({ ...bus.cpuid(cpu, leaf, subleaf), ...leaves[leaf] }),
});

describe('without TSX', () => {
  // Leaf 7 of a Core i3-7100, which has the force-abort microcode and neither RTM nor HLE.
  const overrides = withLeaves({ 7: { ebx: 0x029c_67af, edx: 0x9c00_2600 } });

  test('an event in transactions is not supported, and its bit is never written', () => {
    const rig = bench('kabylake', { overrides });
    expect(outcomesOf(rig.measure({ events: ['cpu/event=0x3c,in_tx=1/', FAST] }))).toEqual([saying(/no TSX/), 2000n]);
    expect(rig.writes().filter(({ address }) => address >= 0x186 && address < 0x18e)).toEqual([]);
  });

  test('counter 3 is used', () => {
    const rig = bench('kabylake', { settings: { smt: true }, overrides });
    const { counts } = rig.measure({ events: [1, 2, 3, 4].map((cmask) => `instructions:c=${cmask}`), cpus: [0] });
    expect(counts.map(({ runningNs }) => runningNs)).toEqual([1000n, 1000n, 1000n, 1000n]);
  });
});

describe('a register that always faults costs only the events that need it', () => {
  const faulting = (isAbsent, kinds) => (bus) =>
    Object.fromEntries(
      kinds.map((kind) => [
        kind,
        (place, address, value) => {
          if (isAbsent(address)) throw new BusError('EIO', `#GP at 0x${address.toString(16)}`);
          return bus[kind](place, address, value);
        },
      ]),
    );
  const isUncore = (address) => address >= 0x700 && address < 0x1000;

  test.each([
    ['skylake', 'UNC_CBO_CACHE_LOOKUP.ANY_MESI', (address) => address === 0x396, ['readMsr']],
    ['skylake', 'UNC_CBO_CACHE_LOOKUP.ANY_MESI', isUncore, ['readMsr', 'writeMsr']],
    ['skylake-sp', 'UNC_CHA_CLOCKTICKS', isUncore, ['readMsr', 'writeMsr']],
    ['skylake-sp', 'UNC_CHA_CLOCKTICKS', isUncore, ['writeMsr']],
    ['skylake-sp', 'UNC_M_CLOCKTICKS', (offset) => offset >= 0x40, ['readPci']],
    ['skylake', 'OCR.DEMAND_DATA_RD.ANY_RESPONSE', (address) => address >> 1 === 0xd3, ['readMsr', 'writeMsr']],
    ['zen5', 'l3_lookup_state.l3_miss', (address) => address >>> 4 === 0xc001_023, ['readMsr', 'writeMsr']],
  ])('%s: %s (%#)', (name, event, isAbsent, kinds) => {
    const rig = bench(name, { overrides: faulting(isAbsent, kinds) });
    expect(outcomesOf(rig.measure({ events: [event, SLOW] }))).toEqual([saying(/#GP at \w+ \(EIO\)$/), 1000n]);
    rig.expectRestored(({ name: pciFunction }) => pciFunction !== undefined);
  });
});

describe('an unknown Intel processor', () => {
  const METEOR_LAKE = 0xa06a4;
  const unknown = (leaf = {}) =>
    bench('skylake', { settings: { signature: METEOR_LAKE }, overrides: withLeaves({ 0xa: leaf }) });
  const ALL = 'instructions,cycles,ref-cycles,bus-cycles,branches,branch-misses,cache-references,cache-misses';

  test("counts the architectural events, and touches only the registers of Intel's architectural PMU", () => {
    const rig = unknown({ eax: 0x0830_0805, edx: 0x8603 });
    const { counts, metrics } = rig.measure({ events: ALL, metrics: 'ipc' });
    expect(counts.map(({ value }) => value)).toEqual(ALL.split(',').map((event) => rig.machine.trueCount(event)));
    expect([openDriver(rig.bus).part, metrics[0].value]).toEqual(['architectural', 2]);
    const within = (address, ranges) => ranges.some(([first, last]) => address >= first && address <= last);
    const pmu = [
      [0x186, 0x18d],
      [0x4c1, 0x4c8],
      [0x309, 0x30b],
      [0x38d, 0x390],
    ];
    expect(rig.writes().filter(({ address }) => !within(address, pmu))).toEqual([]);
    expect(
      rig.accesses.filter(({ address }) => !within(address, [...pmu, [0x345, 0x345], [0xe7, 0xe8], [0x10, 0x10]])),
    ).toEqual([]);
  });

  test.each([
    ['an event of its kin', {}, 'L2_RQSTS.MISS'],
    ['an uncore event', {}, 'UNC_CBO_CACHE_LOOKUP.ANY_MESI'],
    ['a cache event of perf', {}, 'LLC-loads'],
    ['an event that CPUID marks as missing', { ebx: 0x40 }, 'branch-misses'],
    ["an event beyond CPUID's list", { eax: 0x0530_0804 }, 'branches'],
  ])('refuses %s', (_, leaf, event) => {
    const rig = unknown(leaf);
    expect(() => rig.start({ events: event })).toThrow(event);
    expect(rig.writes()).toEqual([]);
  });

  test('is refused with version 1, which has no global control', () => {
    expect(() => unknown({ eax: 0x0728_0201 }).start({ events: FAST })).toThrow('not supported');
  });
});

import { createMachine, openDriver } from '../../index';
import { countsAfterASecond, expectNear } from './intel-support';
import { after } from './support';

describe.each(['skylake', 'kabylake'])('%s', (preset) => {
  test('the cores, the slices, the arbiter and the memory controller see the same lines', () => {
    const count = countsAfterASecond(preset, 'mixed');
    const [reads, writes, ioReads, ioWrites] = [9.6e9 / 64, 3.2e9 / 64, 38.4e6 / 64, 12.8e6 / 64];
    const expected = {
      'LONGEST_LAT_CACHE.MISS': reads - ioReads,
      'OFFCORE_RESPONSE.ANY_REQUEST.L3_MISS.ANY_SNOOP': reads - ioReads,
      'UNC_CBO_CACHE_LOOKUP.ANY_I': reads - ioReads,
      'UNC_ARB_TRK_REQUESTS.DATA_READ': reads - ioReads,
      'UNC_ARB_TRK_REQUESTS.WRITES': writes - ioWrites,
      'UNC_ARB_TRK_REQUESTS.ALL': reads + writes - ioReads - ioWrites,
      DRAM_IA_REQUESTS: reads + writes - ioReads - ioWrites,
      DRAM_IO_REQUESTS: ioReads + ioWrites,
      DRAM_GT_REQUESTS: 0,
      DRAM_DATA_READS: reads,
      DRAM_DATA_WRITES: writes,
    };
    expect(Object.fromEntries(Object.keys(expected).map((name) => [name, count(name)]))).toEqual(expected);
    const lookups = (...masks) => count(...masks.map((mask) => `UNC_CBO_CACHE_LOOKUP.${mask}`));
    expect(lookups('READ_MESI')).toBe(count('LONGEST_LAT_CACHE.REFERENCE'));
    expect(lookups('WRITE_MESI')).toBe(count('L2_TRANS.L2_WB'));
    expect(lookups('ANY_M', 'ANY_ES', 'ANY_I')).toBe(lookups('READ_MESI', 'WRITE_MESI'));
    expect(count('UNC_CBO_XSNP_RESPONSE.HITM_XCORE')).toBe(count('OFFCORE_RESPONSE.ANY_REQUEST.L3_HIT.SNOOP_HITM'));
  });

  test('an hour of stream gives its bandwidth exactly, across hundreds of wraps', () => {
    const machine = createMachine(preset, { workload: 'stream' });
    const measurement = openDriver(machine.bus).start({ metrics: ['memory_bandwidth_read', 'memory_bandwidth_write'] });
    machine.advance('1h');
    expect(measurement.stop().metrics.map(({ value }) => value)).toEqual([24_000, 12_000]);
  });
});

test('the arbiter’s occupancy gives the latency: 120 ns at 3.2 GHz', () => {
  const count = countsAfterASecond('skylake', 'stream');
  expectNear(count('UNC_ARB_TRK_OCCUPANCY.ALL'), 384 * count('UNC_ARB_TRK_REQUESTS.ALL'));
  expect(count('UNC_CLOCK.SOCKET')).toBe(3.2e9);
});

test('no two slices see the same number of lookups', () => {
  const machine = after('1ms', 'stream', 'skylake');
  const counts = [0, 1, 2, 3].map((slice) => machine.trueCount(`uncore_cbox_${slice}/event=0x34,umask=0x8f/`));
  expect(new Set(counts).size).toBe(4);
});

test('a lookup mask needs both a request and a state', () => {
  const count = countsAfterASecond('skylake', 'mixed');
  expect(count('uncore_cbox/event=0x34,umask=0x80/', 'uncore_cbox/event=0x34,umask=0x0f/')).toBe(0);
});

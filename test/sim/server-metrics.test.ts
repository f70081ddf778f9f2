import listed from '../../events/intel/server/metrics.json';
import { createMachine, openDriver } from '../../index';
import { upTo } from '../support/numbers';
import { server, total } from './server-support';

function measure(metrics, workload = 'mixed', { settings = 'skylake-sp', ...request } = {}) {
  const machine = createMachine(settings, { workload });
  const measurement = openDriver(machine.bus).start({ metrics, turn: '250ms', ...request });
  machine.advance('1s');
  return measurement.stop().metrics;
}

// One second of `mixed`, from its file and the preset: 96 CPUs at 2.1 GHz, 48 CHAs at 2.4 GHz.
const instructions = 96 * 2.1e9 * 1.25;
const perMillion = (rate) => (instructions * rate) / 1e6;
const [reads, writes, ioReads, ioWrites] = [9.6e9, 3.2e9, 38.4e6, 12.8e6].map((bytes) => bytes / 64);
const [coreReads, coreWrites] = [reads - ioReads, writes - ioWrites];
const fromCaches = coreReads * 0.004;
const misses = coreReads + fromCaches;
const hits = perMillion(6000) - misses;
const [local, remote] = [0.9, 0.1];
const [hitCycles, localCycles, remoteCycles] = [12, 100, 160].map((ns) => ns * 2.4);
const missCycles = local * localCycles + remote * remoteCycles;

// The L2 prefetches 40% of the lines, 1% of them as code. The L1 prefetches a tenth of the rest. Stores are 12 of 40.
const share = {
  DRd: 0.6 * (0.1 + 0.9 * 0.7),
  RFO: 0.6 * 0.9 * 0.3,
  prefetchedCode: 0.4 * 0.01,
  prefetchedData: 0.4 * 0.99 * 0.7,
  prefetchedRfo: 0.4 * 0.99 * 0.3,
};
const dataShare = share.DRd + share.prefetchedData;
const rfoShare = share.RFO + share.prefetchedRfo;
// One instruction cache miss in eight goes on to the LLC.
const codeHits = perMillion(4000) / 8;
const [streamedWhole, streamedPart, partialIoWrites] = [coreWrites * 0.02, coreWrites * 0.005, ioWrites * 0.05];
const rare = { stringHits: 20, stringMisses: 10, uncachedReads: 2, mmioReads: 1, mmioWrites: 4 };
const fromCores = hits + misses + codeHits + coreWrites + perMillion(total(Object.values(rare)));
// A tenth of a socket's reads of its own memory snoop the other socket, and find nothing.
const snoops = reads * local * remote;
const lookupMisses =
  misses +
  snoops +
  streamedWhole +
  streamedPart +
  perMillion(rare.stringMisses + rare.uncachedReads + rare.mmioReads + rare.mmioWrites);
const ownedOnLinks = remote * (1 - share.prefetchedCode) * 64;
const writtenOnLinks = remote * writes * 64;

const byVariable = (name, count, values) => Object.fromEntries(upTo(count).map((x) => [name(x), values[x] ?? 0]));
// Socket 1 takes the remote interrupts of socket 0, which has half of the CPUs, and the other way round.
const interruptBytes = (perMillion(0.5) / 2) * remote * 64;

const expected = {
  AVG_CRD_MISS_LATENCY: missCycles,
  AVG_DEMAND_RD_HIT_LATENCY: hitCycles,
  AVG_DEMAND_RD_MISS_LOCAL_LATENCY: localCycles,
  AVG_DRD_MISS_LATENCY: missCycles,
  AVG_IA_CRD_LLC_HIT_LATENCY: hitCycles,
  AVG_INGRESS_DEPTH: (fromCores * 4) / (48 * 2.4e9),
  AVG_INGRESS_LATENCY: 4,
  // A queue that is seldom busy, and fills evenly, holds one entry for one cycle at a time.
  AVG_INGRESS_LATENCY_WHEN_NE: 1,
  AVG_TOR_DRDS_MISS_WHEN_NE: 1,
  AVG_TOR_DRDS_WHEN_NE: 1,
  AVG_RFO_MISS_LATENCY: missCycles,
  FAST_STR_LLC_HIT: perMillion(rare.stringHits),
  FAST_STR_LLC_MISS: perMillion(rare.stringMisses),
  INGRESS_REJ_V_INS: 0.02,
  LLC_CRD_MISS_TO_LOC_MEM: misses * share.prefetchedCode * local,
  LLC_CRD_MISS_TO_REM_MEM: misses * share.prefetchedCode * remote,
  LLC_DRD_MISS_PCT: misses / (hits + misses),
  LLC_DRD_MISS_TO_LOC_MEM: misses * dataShare * local,
  LLC_DRD_MISS_TO_REM_MEM: misses * dataShare * remote,
  LLC_DRD_PREFETCH_HITS: hits * share.prefetchedData,
  LLC_DRD_PREFETCH_MISSES: misses * share.prefetchedData,
  LLC_IA_CRD_HITS: codeHits * local,
  LLC_MPI: lookupMisses / instructions,
  LLC_PCIE_DATA_BYTES: (ioWrites - partialIoWrites) * 64,
  LLC_RFO_MISS_PCT: (misses * share.RFO + partialIoWrites) / ((hits + misses) * share.RFO + partialIoWrites),
  LLC_RFO_MISS_TO_LOC_MEM: misses * rfoShare * local,
  LLC_RFO_MISS_TO_REM_MEM: misses * rfoShare * remote,
  LLC_RFO_PREFETCH_HITS: hits * share.prefetchedRfo,
  LLC_RFO_PREFETCH_MISSES: misses * share.prefetchedRfo,
  MMIO_READ_BW: (perMillion(rare.mmioReads) * 64) / 1e6,
  MMIO_WRITE_BW: (perMillion(rare.mmioWrites) * 64) / 1e6,
  PCIE_FULL_WRITES: ioWrites - partialIoWrites,
  PCI_PARTIAL_WRITES: partialIoWrites,
  PCI_READS: ioReads,
  'CHA.PCT_RD_REQUESTS': (reads + fromCaches) / (reads + fromCaches + writes),
  'CHA.PCT_WR_REQUESTS': writes / (reads + fromCaches + writes),
  STREAMED_FULL_STORES: streamedWhole,
  STREAMED_PART_STORES: streamedPart,
  UC_READS: perMillion(rare.uncachedReads),

  MEM_BW_READS: 9.6e9,
  MEM_BW_WRITES: 3.2e9,
  MEM_BW_TOTAL: 12.8e9,
  PCT_CYCLES_CRITICAL_THROTTLE: 0.0001,
  PCT_CYCLES_DLLOFF: 0.02,
  PCT_CYCLES_PPD: 0.04,
  PCT_CYCLES_SELF_REFRESH: 0.01,
  ...byVariable((x) => `PCT_CYCLES_DRAM_RANK${x}_IN_CKE`, 8, [0.95, 0.95]),
  ...byVariable((x) => `PCT_CYCLES_DRAM_RANK${x}_IN_THR`, 8, [0.002, 0.001]),
  'IMC.PCT_RD_REQUESTS': 0.75,
  'IMC.PCT_WR_REQUESTS': 0.25,
  PCT_REQUESTS_PAGE_HIT: 0.7,
  PCT_REQUESTS_PAGE_EMPTY: 0.2,
  PCT_REQUESTS_PAGE_MISS: 0.1,

  DRS_E_FROM_UPI: coreReads * ownedOnLinks,
  DRS_M_FROM_UPI: fromCaches * ownedOnLinks,
  DRS_WB_FROM_UPI: writtenOnLinks,
  DRS_WbI_FROM_UPI: writtenOnLinks * 0.9,
  DRS_WbS_FROM_UPI: writtenOnLinks * 0.06,
  DRS_WbE_FROM_UPI: writtenOnLinks * 0.04,
  ...byVariable((x) => `NCB_DATA_FROM_UPI_TO_NODE${x}`, 16, [interruptBytes, interruptBytes]),
  PCT_LINK_FULL_POWER_CYCLES: 0.94,
  PCT_LINK_HALF_DISABLED_CYCLES: 0.05,
  PCT_LINK_SHUTDOWN_CYCLES: 0.01,
  UPI_SPEED: 10.4,

  PCT_CYC_FREQ_POWER_LTD: 0.03,
  PCT_CYC_FREQ_THERMAL_LTD: 0.005,
};

test('the table has every metric of the manual that works, and no other', () => {
  const working = listed.filter(({ broken }) => !broken);
  const names = working.flatMap(({ name, box, variable }) => {
    if (variable) return upTo(variable.to + 1).map((x) => name.replace('x', x));
    const clashes = working.filter((other) => other.name === name).length > 1;
    return clashes ? `${box.replace('uncore_', '').toUpperCase()}.${name}` : name;
  });
  expect(working).toHaveLength(66);
  expect(Object.keys(expected).sort()).toEqual(names.sort());
});

test.each(Object.entries(expected))('under mixed, %s is %d', (metric, value) => {
  const [measured] = measure([metric]);
  expect(measured.status).toBe('counted');
  // Each thread does a whole number of things, so the rarest kinds are short by a few in ten thousand.
  expect(Math.abs(measured.value - value)).toBeLessThanOrEqual(value * 5e-4);
});

test('stream shows its own bandwidth and latency, socket by socket', () => {
  const results = measure(['memory_bandwidth_total', 'AVG_DRD_MISS_LATENCY'], 'stream', { per: 'socket' });
  const valuesOf = (name) => results.filter(({ metric }) => metric === name).map(({ value }) => value);
  expect(valuesOf('AVG_DRD_MISS_LATENCY')).toEqual([120 * 2.4, 120 * 2.4]);
  expect(total(valuesOf('memory_bandwidth_total'))).toBeCloseTo(36_000, 6);
  expect(new Set(valuesOf('memory_bandwidth_total')).size).toBe(2);
});

test("a TOR that is never empty is as deep as Little's law says", () => {
  const workload = { memory: { read: '6.4GB/s', latency: '75ns' } };
  const [depth] = measure(['AVG_TOR_DRDS_MISS_WHEN_NE'], workload, { settings: server({ sockets: 1, cores: 1 }) });
  expect(depth.value).toBeCloseTo(1e8 * 75e-9, 6);
});

import { catalogOf } from '../../events/catalogs';
import { createMachine, openDriver } from '../../index';
import { zen5 } from '../../pmu/amd/parts';
import { crossCheck } from '../support/shared';
import { linuxEncoding, linuxEntries, manualTables } from './zen5-manual/sources';

const catalog = catalogOf(zen5);
const SECONDS = 0.002;

/** A different rate for every leaf, so that a wrong mask changes a sum. Rates are whole in 100,000 cycles. */
function unevenWorkload() {
  const covers = (whole, part) =>
    part.umask !== whole.umask && (whole.umask === 0 || (part.umask & ~whole.umask) === 0);
  const fixed =
    /^(fp_ret_sse|fp_ops_retired_by_type|sse_avx_ops|fp_pack|packed_int|ls_not_halted|merge|cache-|umc_mem_clk)/i;
  const leaves = catalog.events.filter(
    (event) =>
      event.unit.name !== 'msr' &&
      !fixed.test(event.name) &&
      !event.name.startsWith('local_or_remote') &&
      !event.family.members.some((other) => other.umask !== 0 && covers(event, other)),
  );
  const events = Object.fromEntries(leaves.map(({ name }, index) => [name, (1000 + 37 * index + (index % 7)) / 1e5]));
  return {
    cpus: [0, 9],
    events: {
      ...events,
      'de_no_dispatch_per_slot.no_ops_from_frontend': [8, 0, 7, 6, 8, 1, 0, 0, 3, 0],
      'de_src_op_disp.op_cache': 2.3,
      'ex_no_retire.not_complete': 0.43,
      'ex_no_retire.load_not_complete': 0.17,
      'fp_ret_sse_avx_ops.all': 32,
      ex_ret_ops: 1.9,
    },
  };
}

/** Measures each metric by itself, so that nothing is multiplexed. */
function bench(workload = unevenWorkload()) {
  const machine = createMachine('zen5', { workload });
  const [driver, start] = [openDriver(machine.bus), machine.snapshot()];
  const measure = (metrics) => {
    machine.restore(start);
    const measurement = driver.start({ metrics: [metrics] });
    machine.advance('2ms');
    return measurement.stop().metrics;
  };
  return { measure, value: (name) => measure(name)[0].value, truth: (event) => Number(machine.trueCount(event)) };
}

/** Once the names are numbers, both sources' formulas are JavaScript. */
const calculate = (arithmetic) => new Function('d_ratio', `return ${arithmetic}`)((a, b) => a / b);

function expectSame(name, actual, expected) {
  expect([name, Number.isFinite(expected) && expected !== 0]).toEqual([name, true]);
  expect({ name, ratio: actual / expected }).toEqual({ name, ratio: expect.closeTo(1, 11) });
}

describe("the manual's tables", () => {
  /** Our metric for each row, in the manual's order. A name that ends in % is in per cent. */
  const TABLE_1 = `branch_misprediction_rate all_data_cache_accesses all_l2_cache_accesses
    l2_cache_accesses_from_l1_ic_misses l2_cache_accesses_from_l1_dc_misses l2_cache_accesses_from_l2_hwpf
    all_l2_cache_misses l2_cache_misses_from_l1_ic_miss l2_cache_misses_from_l1_dc_miss l2_cache_misses_from_l2_hwpf
    all_l2_cache_hits l2_cache_hits_from_l1_ic_miss l2_cache_hits_from_l1_dc_miss l2_cache_hits_from_l2_hwpf
    l3_cache_accesses l3_misses l3_read_miss_latency op_cache_fetch_miss_ratio% ic_fetch_miss_ratio%
    l1_data_cache_fills_from_memory l1_data_cache_fills_from_remote_node l1_data_cache_fills_from_same_ccx
    l1_data_cache_fills_from_different_ccx all_l1_data_cache_fills l1_demand_data_cache_fills_from_local_l2
    l1_demand_data_cache_fills_from_same_ccx l1_demand_data_cache_fills_from_near_cache
    l1_demand_data_cache_fills_from_near_memory l1_demand_data_cache_fills_from_far_cache
    l1_demand_data_cache_fills_from_far_memory lines_written_per_wcb_close l1_itlb_misses l2_itlb_misses
    l1_dtlb_misses l2_dtlb_misses all_tlbs_flushed macro_ops_dispatched sse_avx_stalls macro_ops_retired`.split(/\s+/);

  const onCounts = (formula, truth) =>
    formula.replace(/(L3)?Event\[(?:0x)?(\w+)\]/g, (_, l3, digits) => {
      const control = BigInt(`0x${digits}`);
      return truth(l3 ? `amd_l3/config=${control & ~0x400000n}/` : `cpu/config=${control & ~0x430000n}/`);
    });

  crossCheck('each common statistic is a metric with its formula', () => {
    const [rows] = manualTables();
    const { value, truth } = bench();
    expect([rows.length, TABLE_1.length]).toEqual([39, 39]);
    rows.forEach(({ formula }, index) => {
      const [name, percent] = TABLE_1[index].split(/(%)/);
      expectSame(name, value(name), calculate(onCounts(formula, truth)) * (percent ? 100 : 1));
    });
  });

  crossCheck('each pipeline statistic is a metric under its own title, with its formula once corrected', () => {
    const [, rows] = manualTables();
    const { value, truth } = bench();
    const known = new Map();
    expect(rows).toHaveLength(14);
    for (const { title, formula } of rows) {
      const name = title.toLowerCase().replace(/\W+/g, '_');
      const actual = value(name);
      // Three misprints: a threshold left from six-wide dispatch, a wrong event code, and missing parentheses.
      const corrected = formula
        .replace('1064301A0', '1084301A0')
        .replace('430796', '43019F')
        .replace(/^(Event\[1004301A0\] - .*) \//, '($1) /');
      const expected = calculate(onCounts(corrected, truth).replace(/[A-Z][A-Za-z ]+[a-z]/g, (row) => known.get(row)));
      known.set(title, expected);
      expectSame(name, actual, expected * (name === 'total_dispatch_slots' ? 1 : 100));
    }
  });
});

describe("Linux's metrics", () => {
  const linuxMetrics = () => linuxEntries().filter((entry) => entry.MetricName);

  crossCheck('each has its value and scale', () => {
    const [entries, metrics] = [linuxEntries(), linuxMetrics()];
    const { value, truth } = bench();
    const countOf = (name, terms = '') => {
      const { pmu, config } = linuxEncoding(entries.find(({ EventName }) => EventName === name));
      return truth(`${pmu}/config=${config}${terms}/`);
    };
    const unscaled = ({ MetricExpr }) =>
      calculate(
        MetricExpr.replaceAll('\\', '').replace(/cpu@([\w.]+)([^@]*)@|\b[a-z][\w.]*/g, (word, event, terms) => {
          if (event) return countOf(event, terms);
          if (word === 'd_ratio') return word;
          if (word === 'duration_time') return SECONDS;
          const metric = metrics.find(({ MetricName }) => MetricName === word);
          return metric ? unscaled(metric) : countOf(word === 'instructions' ? 'ex_ret_instr' : word);
        }),
      );
    expect(metrics).toHaveLength(63);
    for (const metric of metrics) {
      expectSame(metric.MetricName, value(metric.MetricName), unscaled(metric) * parseFloat(metric.ScaleUnit ?? '1'));
    }
  });

  crossCheck('each group has the same members', () => {
    const metrics = linuxMetrics();
    const { measure } = bench({});
    const groupsOf = ({ MetricGroup }) => MetricGroup?.split(';') ?? [];
    const groups = new Set(metrics.flatMap(groupsOf));
    expect(groups.size).toBe(13);
    for (const group of groups) {
      const theirs = metrics.filter((metric) => groupsOf(metric).includes(group)).map(({ MetricName }) => MetricName);
      const ours = measure(group).map(({ metric }) => metric);
      expect([group, ours.sort()]).toEqual([group, theirs.sort()]);
    }
  });
});

test('IPC, GFLOP/s and the memory bandwidths are what the workload states', () => {
  const { value } = bench({
    cpus: [0, 1],
    ipc: 1.5,
    flops: { per_cycle: 32 },
    memory: { read: '64GB/s', write: '16GB/s' },
  });
  const names = ['ipc', 'gflops', 'memory_bandwidth_read', 'memory_bandwidth_write', 'memory_bandwidth_total'];
  expect(names.map(value)).toEqual([1.5, 2 * 32 * 3, 64_000, 16_000, 80_000]);
});

test.each([
  ['dram_read_bandwidth_for_local_or_remote_socket', 'local_or_remote_socket_read_data_beats_dram', 12, 64],
  ['dram_write_bandwidth_for_local_or_remote_socket', 'local_or_remote_socket_write_data_beats_dram', 12, 64],
  ...['local_socket', 'remote_socket'].flatMap((socket) => [
    [`dram_write_bandwidth_for_${socket}`, `${socket}_write_data_beats_dram`, 12, 64],
    [`upstream_dma_read_bandwidth_for_${socket}`, `${socket}_upstream_read_data_beats_io`, 8, 64],
    [`upstream_dma_write_bandwidth_for_${socket}`, `${socket}_upstream_write_data_beats_io`, 8, 64],
    [`core_inbound_data_bandwidth_for_${socket}`, `${socket}_inbound_data_beats_cfi`, 16, 32],
    [`core_outbound_data_bandwidth_for_${socket}`, `${socket}_outbound_data_beats_cfi`, 16, 64],
  ]),
  ['cross_socket_inbound_data_bandwidth_for_local_socket', 'local_socket_inbound_data_beats_link', 6, 64],
  ['cross_socket_outbound_data_bandwidth_for_local_socket', 'local_socket_outbound_data_beats_link', 6, 64],
])('%s adds up the beats of every block', (metric, event, blocks, bytes) => {
  const { value, truth } = bench();
  const actual = value(metric);
  const beats = Array.from({ length: blocks }, (_, n) => truth(`${event}_${n}`)).reduce((a, b) => a + b);
  expectSame(metric, actual, (beats * bytes) / 1e6 / SECONDS);
});

test('a division by zero is not counted, while a true zero is', () => {
  const { measure } = bench({ ipc: 1, events: { ex_ret_brn: 0, ex_ret_brn_misp: 0 } });
  expect(measure('branch_misprediction_rate,misses=ex_ret_brn_misp/instructions')).toMatchObject([
    { status: 'not counted', value: undefined },
    { status: 'counted', value: 0 },
  ]);
});

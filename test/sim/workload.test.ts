import { createMachine, openDriver } from '../../index';
import { sum, upTo } from '../support/numbers';
import { after, catalog, oneCpu, refusal } from './support';

function metricsOf(workload, metrics, settings = oneCpu) {
  const machine = createMachine(settings, { workload });
  const measurement = openDriver(machine.bus).start({ metrics, duration: '100ms', turn: '1ms' });
  machine.advance('100ms');
  return measurement.stop().metrics;
}

describe('each key gives the value that it states', () => {
  const memory = { read: '6.4GB/s', write: '3.2GB/s' };
  // One second at 3 GHz, and one instruction a cycle unless the row says otherwise.
  test.each([
    [{ ipc: 1.5 }, 'instructions', 4.5e9],
    [{ ring: 'kernel' }, 'cycles:k', 3e9],
    [{ ring: 'kernel' }, 'cycles:u', 0],
    [{}, 'cycles:u', 3e9],
    [{ cpus: 'none' }, 'cycles', 0],
    [{ cpus: 'none' }, 'tsc', 3e9],
    [{ loads: '30%', memory }, 'ls_dispatch.ld_dispatch', 9e8],
    [{ stores: 0.1, loads: 0.3, memory }, 'cpu/event=0x29,umask=6/', 3e8],
    [{ branches: { share: '20%' } }, 'branches', 6e8],
    [{ branches: { share: '20%', mispredicted: '5%' } }, 'branch-misses', 3e7],
    [{ flops: { per_cycle: 32 } }, 'fp_ret_sse_avx_ops.all', 96e9],
    [{ flops: { per_cycle: 4, fused: '25%' } }, 'cpu/event=3,umask=8/', 3e9],
    [{ flops: { per_cycle: 4, precision: 'single', width: 256 } }, 'cpu/event=3,umask=0x6f/', 12e9],
    [{ flops: { per_cycle: 4, width: 512 } }, 'fp_ops_retired_by_width.pack_512_uops_retired', 1.5e9],
    [{ mpki: { l1d: 50, l2: 40 }, memory: { ...memory, prefetched: '50%' } }, 'ls_any_fills_from_sys.all', 15e7],
    [{ mpki: { l1d: 50, l2: 40 }, memory }, 'l2_cache_req_stat.ls_rd_blk_c', 12e7],
    [{ mpki: { l1i: 4 } }, 'ic_tag_hit_miss.instruction_cache_miss', 12e6],
    [{ mpki: { dtlb: 2 } }, 'ls_l1_d_tlb_miss.all', 6e6],
    [{ memory }, 'umc_cas_cmd.rd', 1e8],
    [{ memory }, 'umc_cas_cmd.wr', 5e7],
    [{ memory: { read: '1GiB/s' } }, 'umc_cas_cmd.all', 2 ** 24],
    [{ memory, numa: { remote: '25%' } }, 'ls_any_fills_from_sys.dram_io_far', 25e6],
    [{ memory, io: { read: '640MB/s' } }, 'l3_lookup_state.l3_miss', 9e7],
    [{ ipc: 2, events: { instructions: 0.5 } }, 'instructions', 1.5e9],
    [{ extends: 'stream', memory: { write: '64MB/s' } }, 'umc_cas_cmd.all', 376e6],
  ])('%j: %s', (workload, event, expected) => {
    // Parts are rounded down one by one.
    expect(Math.abs(Number(after('1s', workload).trueCount(event)) - expected)).toBeLessThanOrEqual(3);
  });

  test('top-down shares, at both levels', () => {
    const first = { frontend_bound: '20%', bad_speculation: '10%', smt_contention: '5%' };
    const second = { frontend_latency: '75%', backend_memory: '60%', restarts: '10%', microcode: '4%' };
    const workload = { ipc: 2, branches: { share: 0.2, mispredicted: 0.1 }, topdown: { ...first, ...second } };
    const values = metricsOf(workload, ['PipelineL1', 'PipelineL2'], { ...oneCpu, smt: true });
    expect(Object.fromEntries(values.map(({ metric, value }) => [metric, Number(value.toFixed(2))]))).toMatchObject({
      retiring: 25,
      frontend_bound: 20,
      bad_speculation: 10,
      smt_contention: 5,
      backend_bound: 40,
      frontend_bound_by_latency: 15,
      backend_bound_by_memory: 24,
      bad_speculation_from_pipeline_restarts: 1,
      retiring_from_microcode: 1,
    });
  });

  test('latencies and I/O traffic', () => {
    const workload = {
      memory: { ...memory, latency: '90ns' },
      numa: { remote: 0.5, latency: '210ns' },
      io: { read: '64MB/s', write: '32MB/s' },
    };
    const expected = {
      l3_read_miss_latency_for_local_dram: 90,
      l3_read_miss_latency_for_remote_dram: 210,
      upstream_dma_read_bandwidth_for_local_socket: 64,
      upstream_dma_write_bandwidth_for_local_socket: 32,
    };
    const values = metricsOf(workload, Object.keys(expected));
    expect(Object.fromEntries(values.map(({ metric, value }) => [metric, Math.round(value)]))).toEqual(expected);
  });

  test('CPUs that are not listed are halted', () => {
    const machine = after('1us', { cpus: '1-2' }, 'zen5');
    expect(upTo(4).map((cpu) => machine.trueCount('cycles', { cpus: [cpu] }))).toEqual([0n, 3000n, 3000n, 0n]);
  });

  test('phases inherit the keys above them, and repeat unless told not to', () => {
    const workload = { ipc: 2, phases: [{ duration: '1us' }, { duration: '2us', ipc: 0.5 }] };
    expect(after('7us', workload).trueCount('instructions')).toBe(24_000n);
    expect(after('7us', { ...workload, repeat: false }).trueCount('instructions')).toBe(9000n);
  });

  test.each([
    [{ topdown: { retiring: '60%', frontend_bound: '50%' } }, /topdown.*110%/],
    [{ mpki: { l1d: 1, l2: 2 } }, /l2 cannot exceed l1d/],
    [{ memory: { read: '1GB/s' }, io: { read: '2GB/s' } }, /io.read is a part of memory.read/],
    [{ memory: { read: '10Gb/s' } }, /in bits/],
    [{ loads: 30 }, /did you mean '30%'/],
    [{ ipc: -1 }, /ipc: -1 is negative/],
    [{ cpus: '0-1' }, /cpus: .*CPU 1/],
    [{ phases: [{ ipc: 1 }] }, /phases\[0\].*needs a duration/],
  ])('%j is refused', (workload, message) => expect(refusal(() => after('0s', workload))).toMatch(message));
});

const topologies = {
  'two complexes': { extends: 'zen5', cores: 4, complexes: 2 },
  'two sockets with sparse UMCs': { extends: 'zen5', sockets: 2, cores: 3, complexes: 2, smt: false, umcs: [0, 2, 5] },
  'offline CPUs': { extends: 'zen5', cores: 3, complexes: 2, offline: [0, 4], umcs: 2 },
};

describe.each(['mixed', 'stream', 'dgemm', 'pointer-chase', 'branchy'])('%s', (workload) => {
  describe.each(Object.keys(topologies))('on %s', (topology) => {
    let machine;
    beforeAll(() => (machine = after('123456789ns', workload, topologies[topology])));
    const count = (...events) => sum(events.map((event) => machine.trueCount(event)));
    const matching = (pattern) => count(...catalog.events.map(({ name }) => name).filter((name) => pattern.test(name)));

    test('every dispatch slot has one use', () => {
      expect(matching(/^de_no_dispatch_per_slot\./) + count('r3aa')).toBe(8n * count('cycles'));
      expect(count('ex_ret_ops')).toBeLessThan(count('r3aa'));
    });

    test('hits and misses make up the accesses', () => {
      const prefetches = count('r1f70', 'r1f71', 'r1f72');
      expect(count('l2_request_g1.all_dc')).toBe(count('l2_cache_req_stat.dc_hit_in_l2', 'r0864'));
      expect(count('l2_request_g1.cacheable_ic_read')).toBe(count('ic_cache_fill_l2', 'ic_cache_fill_sys'));
      expect(count('l2_request_g1.l2_hw_pf', 'l2_request_g1.prefetch_l2_cmd')).toBe(prefetches);
      expect(count('l3_lookup_state.l3_hit', 'l3_lookup_state.l3_miss')).toBe(count('r0964', 'r1f71', 'r1f72'));
      expect(count('ls_any_fills_from_sys.all')).toBe(count('ls_mab_alloc.all_allocations'));
    });

    test('L3 misses, fabric beats and CAS commands agree', () => {
      const [reads, writes] = [count('umc_cas_cmd.rd'), count('umc_cas_cmd.wr')];
      const fromCaches = count('l2_fill_rsp_src.near_cache', 'l2_fill_rsp_src.far_cache');
      const misses = count('l3_lookup_state.l3_miss');
      expect(reads).toBeGreaterThan(0n);
      expect(matching(/^local_or_remote.*read_data_beats_dram/)).toBe(reads);
      expect(matching(/^local_or_remote.*write_data_beats_dram/)).toBe(writes);
      expect(misses - fromCaches + matching(/^local_or_remote.*upstream_read/)).toBe(reads);
      expect(matching(/^local_or_remote.*inbound.*cfi/)).toBe(2n * misses);
    });

    test('traffic is uneven across boxes', () => {
      for (const event of ['umc_cas_cmd.all', 'l3_lookup_state.l3_miss']) {
        const measurement = openDriver(machine.bus).start({ events: [event] });
        const counts = measurement.stop().counts[0].boxes.map((box) => machine.trueCount(event, { box }));
        expect(counts.length).toBeGreaterThan(1);
        expect(new Set(counts).size).toBe(counts.length);
      }
    });
  });

  test.each([
    ['the preset', 'zen5'],
    ['one CPU', oneCpu],
  ])('on %s, no core event but FLOPs clips', (_, settings) => {
    const machine = after('1ms', workload, settings);
    const events = catalog.events.filter(({ unit, code }) => unit.name === 'cpu' && code !== 3 && code !== 0xfff);
    expect(events.map(({ name }) => name).filter((name) => machine.trueCount(`${name}:c=16`, { cpus: [0] }))).toEqual(
      [],
    );
  });
});

test('every metric has a sensible value under mixed', () => {
  const names = catalog.metrics.map(({ name }) => name);
  const settings = { extends: 'zen5', sockets: 2, cores: 2, complexes: 2 };
  const machine = createMachine(settings);
  const measurement = openDriver(machine.bus).start({ metrics: names, duration: '50ms' });
  machine.advance('50ms');
  const values = measurement.stop().metrics;
  expect(values).toHaveLength(names.length);
  expect(values.filter(({ value, unit }) => !(value > 0) || (unit.includes('%') && value > 100))).toEqual([]);
});

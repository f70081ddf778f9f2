import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pmulab, scratchFolder } from '../support/cli';

const save = scratchFolder();

describe('encode', () => {
  test('gives config, control and counters, and goes on past a bad string', () => {
    const { json, status } = pmulab(
      'encode --machine zen5 -j de_no_dispatch_per_slot.no_ops_from_frontend:u nonsense fp_ret_sse_avx_ops.all',
    );
    expect(json).toEqual([
      {
        event: 'de_no_dispatch_per_slot.no_ops_from_frontend:u',
        pmu: 'cpu',
        config: '0x1000001a0',
        usr: true,
        os: false,
        control: '0x1004101a0',
        counters: [0, 1, 2, 3, 4, 5],
      },
      { event: 'nonsense', error: expect.stringContaining('unknown event') },
      expect.objectContaining({ config: '0xf03', counters: [0, 2, 4] }),
    ]);
    expect(status).toBe(2);
  });

  test('aligns its table', () => {
    expect(pmulab('encode --machine zen5 cycles:k umc_cas_cmd.rd').out).toEqual([
      'event           pmu      config     control  rings        counters',
      'cycles:k        cpu        0x76    0x420076  kernel       0-5',
      'umc_cas_cmd.rd  amd_umc   0x10a  0x8000010a  user+kernel  0-3',
    ]);
  });
});

describe('decode', () => {
  test('finds a register by address or by name, and names the event', () => {
    const [byAddress] = pmulab('decode --machine zen5 -j 0xc0010202 0x1004101a0').json;
    expect(byAddress).toMatchObject({
      register: 'PERF_CTL1',
      fields: { EventSelect: '0x1a0', UnitMask: '0x1', Usr: '0x1', Os: '0x0', En: '0x1' },
      event: 'de_no_dispatch_per_slot.no_ops_from_frontend:u',
    });
    expect(pmulab('decode --machine zen5 -j perf_ctl1 0x1004101a0').json).toEqual([byAddress]);
  });

  test('keeps the event code of a value past 53 bits', () => {
    expect(pmulab('decode --machine zen5 0xc0010230 0x0300C0000040FF04').out).toContain(
      'event: l3_lookup_state.all_coherent_accesses_to_l3',
    );
  });

  test.each([
    ['skylake 0x1a6 0x3f80040002', { Request_0: '0x2', AnyResponse: '0x0', Supplier: '0x2', Snoop: '0x7f' }],
    ['nehalem 0x1a6 0x7001', { Request: '0x1', Response: '0x70' }],
    ['skylake 0x3f7 0x401006', { Select_0: '0x6', BubbleLength: '0x10', BubbleWidth: '0x4' }],
    ['ivybridge 0x3f1 0x200000002', { Enable: '0x2', LoadLatency: '0x2', PreciseStore: '0x0' }],
  ])('names the fields of an extra register: %s', (words, fields) => {
    expect(pmulab(`decode -j --machine ${words}`).json[0].fields).toMatchObject(fields);
  });

  test('points out reserved bits', () => {
    expect(pmulab('decode --machine zen5 PERF_CTL0 0x6b00c0').out).toContain(
      'reserved bits set: 19, 21 (a write drops them)',
    );
  });
});

describe('list', () => {
  const names = (options) => pmulab(`list -j ${options}`).json.map(({ name }) => name);

  test('shows the built-in workloads and machines without a machine', () => {
    expect(names('workloads')).toEqual(['branchy', 'dgemm', 'mixed', 'pointer-chase', 'stream', 'program']);
    expect(names('machines')).toContain('zen5');
  });

  test("searches names, the manual's names and groups, in any letter case", () => {
    expect(names('events --machine zen5 UMC_CAS*.wr')).toEqual(['umc_cas_cmd.wr']);
    expect(names('--machine zen5 retired_macro_ops')).toEqual(['ex_ret_ops']);
    expect(names('metrics --machine zen5 pipelinel1')).toEqual([
      'frontend_bound',
      'bad_speculation',
      'backend_bound',
      'smt_contention',
      'retiring',
    ]);
    expect(names('registers --machine zen5 0xc0000301')).toEqual(['PerfCntrGlobalCtl']);
  });
});

describe('sample', () => {
  const workload = save('ipc.yaml', 'ipc: 1.5');

  test('prints each sample at its time, and totals that equal the truth', () => {
    expect(
      pmulab(`sample --machine zen5 --workload ${workload} -e instructions -c 1800000 -C 3 --duration 1ms -j`).json,
    ).toEqual([
      { event: 'instructions', cpu: 3, time: 0.0004, count: '1800000' },
      { event: 'instructions', cpu: 3, time: 0.0008, count: '3600000' },
      { event: 'instructions', samples: 2, period: '1800000', 'counter-value': '4500000', 'true-value': '4500000' },
    ]);
  });

  test('samples cycles on every CPU by default', () => {
    expect(pmulab('sample --machine zen5 -q').out.at(-1)).toMatch(
      /^ +960 {2}96,000,000,000 {2}96,000,000,000 {2}cycles$/,
    );
  });
});

describe('-o', () => {
  test('takes the results off standard output', () => {
    const path = join(save.folder, 'out.csv');
    expect(pmulab(`stat --machine zen5 -e cycles -C 0 -x, -o ${path}`).out).toEqual([]);
    expect(readFileSync(path, 'utf8')).toBe('3000000000,,cycles,1000000000,100.00,,\n');
  });

  test('leaves the old file alone when the command fails', () => {
    const path = save('kept.txt', 'old');
    expect(pmulab(`stat --machine zen5 -e nonsense -o ${path}`).status).toBe(2);
    expect(readFileSync(path, 'utf8')).toBe('old');
    expect(readdirSync(save.folder).filter((name) => name.endsWith('.tmp'))).toEqual([]);
  });

  (existsSync('/dev/full') ? test : test.skip)('reports a full disk in one line', () => {
    expect(pmulab('list workloads -o /dev/full').err).toEqual([
      'pmulab: cannot write to /dev/full: no space left on device',
    ]);
  });
});

test.each(
  [
    ['stat -e cycles', /--machine is required/],
    ['stat --machine zem5', /unknown machine 'zem5'; did you mean 'zen5'\?/],
    ['stat --machine zen5 --workload strem', /did you mean 'stream'\?/],
    ['stat --machine zen5 --workload missing.yaml', /cannot read missing.yaml: no such file/],
    [
      `stat --machine zen5 --workload ${save('broken.yaml', 'ipc: 1\nmemory:\n  raed: 1GB/s\n')}`,
      /broken.yaml:3:3: memory.raed: .*did you mean 'read'\?/,
    ],
    ['stat --machine zen5 -e ex_ret_inst', /did you mean 'ex_ret_instr'\?/],
    ['stat --machine zen5 -e cpu/event=0xc0,cmask=256/', /0x100 is too wide for CntMask \(8 bits/],
    ['stat --machine zen5 -M retirng', /did you mean 'retiring'\?/],
    ['stat --machine zen5 -C 32', /CPU 32 is absent or offline; the online CPUs are 0-31/],
    ['stat --machine zen5 --duration 10', /--duration: .* no unit/],
    ['stat --machine zen5 -I 0', /--interval-print: .* longer than zero/],
    ['stat --machine zen5 -A --per-core', /choose one of/],
    ['stat --machine zen5 -j -x,', /cannot be used with/],
    ['stat --machine zen5 --durtion 1s', /did you mean --duration\?/],
    [`stat --machine zen5 -e ${'a'.repeat(70_000)}`, /limit of 64 KiB/],
    ['sample --machine zen5 -e umc_mem_clk', /amd_umc counters do not interrupt/],
    ['sample --machine zen5 -c 0', /period/],
    ['decode --machine zen5 PERF_CLT0 0', /did you mean 'PERF_CTL0'\?/],
    ['decode --machine zen5 0xc001020c 0', /the nearest is PERF_CTR5 at 0xc001020b/],
    ['decode --machine zen5 PERF_CTL0 4300c0', /did you mean '0x4300c0'\?/],
    ['decode --machine zen5 PERF_CTL0 0x10000000000000000', /does not fit in 64 bits/],
    ['list evnts', /did you mean 'events'\?/],
    ['stta', /did you mean stat\?/],
  ].map(([line, message]) => [line.slice(0, 60), line, message]),
)('bad input gets one message and status 2: %s', (_, line, message) => {
  expect(pmulab(line)).toMatchObject({ status: 2, out: [], err: [expect.stringMatching(message)] });
});

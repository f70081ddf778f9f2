import { pmulab, scratchFolder } from '../support/cli';

const save = scratchFolder();
const plain = save('plain.yaml', 'ipc: 1.5\nmemory: { read: 10GB/s, write: 5GB/s }\n');
const stat = (options, ...more) => pmulab(`stat --machine zen5 --workload ${plain} ${options}`, ...more);

test('JSON has the keys of perf, and the true value', () => {
  expect(stat('-e instructions -M ipc -C 0 -j').out).toEqual([
    '{"event":"instructions","counter-value":"4500000000","unit":"","event-runtime":1000000000,"pcnt-running":100,"true-value":"4500000000"}',
    '{"event":"cycles","counter-value":"3000000000","unit":"","event-runtime":1000000000,"pcnt-running":100,"true-value":"3000000000"}',
    '{"metric":"ipc","metric-value":1.5,"metric-unit":""}',
  ]);
});

test('the main job prints the top-down tree and the bandwidth of the workload', () => {
  const { out, status } = pmulab(
    'stat --machine zen5 --workload stream -M PipelineL1,PipelineL2,ipc,memory_bandwidth_total',
  );
  const text = out.join('\n');
  expect(status).toBe(0);
  expect(text).toMatch(/ 2\.00 {2}% {5}frontend_bound .*\n +1\.00 {2}% {7}frontend_bound_by_latency/);
  expect(text).toMatch(/ 6\.25 {2}% {5}retiring /);
  expect(text).toMatch(/36,000\.00 {2}MB\/s {2}memory_bandwidth_total/);
});

test('48 hours wrap the core counters and would saturate the UMCs, and every count is exact', () => {
  const { json } = pmulab(
    'stat --machine zen5 --workload dgemm --duration 48h -j -e cycles,fp_ret_sse_avx_ops.all,umc_mem_clk',
  );
  const cycles = 48n * 3600n * 3_000_000_000n;
  expect(json.map((line) => line['counter-value'])).toEqual(
    [32n * cycles, 32n * 32n * cycles, 12n * cycles].map(String),
  );
  for (const line of json) expect(line['true-value']).toBe(line['counter-value']);
});

test('with nothing asked for, it counts what perf does', () => {
  expect(stat('-j').json.map(({ event, metric }) => event ?? metric)).toEqual([
    'cycles',
    'instructions',
    'branches',
    'branch-misses',
    'ipc',
  ]);
});

describe('breakdowns', () => {
  const twoSockets = save('two.yaml', 'extends: zen5\nsockets: 2\ncores: 2\numcs: 2\n');
  const rows = (options) => pmulab(`stat --machine ${twoSockets} --workload ${plain} -j ${options}`).json;

  test('-A gives a line for each CPU', () => {
    expect(rows('-e cycles -A -C 1,6').map((row) => [row.cpu, row['counter-value']])).toEqual([
      ['1', '3000000000'],
      ['6', '3000000000'],
    ]);
  });

  test('--per-core sums the siblings', () => {
    expect(
      rows('-e cycles --per-core').map((row) => [row.core, row['aggregate-number'], row['counter-value']]),
    ).toEqual(['S0-D0-C0', 'S0-D0-C1', 'S1-D0-C0', 'S1-D0-C1'].map((core) => [core, 2, '6000000000']));
  });

  test.each([
    ['--per-socket', 'socket', ['S0', 'S1']],
    ['--per-box', 'box', ['amd_umc_0', 'amd_umc_1', 'amd_umc_2', 'amd_umc_3']],
  ])('%s gives uneven parts that add up to the whole', (flag, key, labels) => {
    const metrics = rows(`-M memory_bandwidth_total ${flag}`).filter((row) => row.metric);
    const values = metrics.map((row) => row['metric-value']);
    expect(metrics.map((row) => row[key])).toEqual(labels);
    expect(new Set(values).size).toBe(labels.length);
    expect(values.reduce((a, b) => a + b)).toBeCloseTo(15_000, 6);
  });

  test('a metric of a socket, asked for on four CPUs, is one value with its scope', () => {
    expect(stat('-M memory_bandwidth_total -A -C 0-3 -j').json.filter((row) => row.metric)).toMatchObject([
      { scope: 'socket', 'metric-value': 15_000 },
    ]);
  });
});

test('intervals end with the remainder, and each has its own truth', () => {
  const { json } = stat('-e instructions -C 0 -I 400 -j');
  expect(json.map((row) => [row.interval, row['counter-value'], row['true-value']])).toEqual([
    [0.4, '1800000000', '1800000000'],
    [0.8, '1800000000', '1800000000'],
    [1, '900000000', '900000000'],
  ]);
});

describe('CSV', () => {
  test("has perf's columns", () => {
    expect(stat('-e cycles -C 0 -x,').out).toEqual(['3000000000,,cycles,1000000000,100.00,,']);
    expect(stat('-e cycles -C 0 -A -x;').out).toEqual(['CPU0;3000000000;;cycles;1000000000;100.00;;']);
    expect(stat('-e cycles -C 0,16 --per-socket -I 1000 -x,').out).toEqual([
      '     1.000000000,S0,2,6000000000,,cycles,2000000000,100.00,,',
    ]);
    expect(stat('-M memory_bandwidth_read -x,').out.at(-1)).toBe(',,,,,10000,MB/s  memory_bandwidth_read');
  });

  test("keeps the user's text as text", () => {
    expect(stat('-C 0 -x, -e cpu/event=0x76,umask=0/').out[0]).toContain(',"cpu/event=0x76,umask=0/",');
    expect(stat('-C 0 -x, -e cpu/event=0x76,name==1+1/').out[0]).toContain(",'=1+1,");
  });

  test('does not take a negative number for a formula', () => {
    expect(stat('-C 0 -x, -M loss=1-instructions/cycles').out.at(-1)).toBe(',,,,,-0.5,loss');
  });
});

test('twelve events on six counters each run half of the time', () => {
  const events = Array.from({ length: 12 }, (_, index) => `cycles:c=${index + 1}`).join();
  const { json } = stat(`-C 0 -j -e ${events}`);
  expect(json.map((row) => row['pcnt-running'])).toEqual(Array(12).fill(50));
  expect(Number(json[0]['counter-value'])).toBeCloseTo(3e9, -3);
  expect(stat(`-C 0 -j --turn 2s -e ${events}`).json[11]).toMatchObject({
    'counter-value': '<not counted>',
    'pcnt-running': 0,
  });
});

test('what was not measured is never 0', () => {
  const bare = save('bare.yaml', 'extends: zen5\numcs: 0\n');
  expect(pmulab(`stat --machine ${bare} -M memory_bandwidth_read -j`).json).toMatchObject([
    { 'counter-value': '<not supported>', reason: 'this machine has no amd_umc counters' },
    { 'metric-value': '<not supported>' },
  ]);
  expect(stat('-M branch_misprediction_rate -j').json.at(-1)).toMatchObject({
    'metric-value': '<not counted>',
    reason: 'its formula divides by zero',
  });
});

test('a register that cannot be put back is named, with a command as without one', async () => {
  const warning = 'pmulab: a register could not be put back: CPU 1 has gone offline (ENXIO)';
  const options = '--fault cpu-offline=1@1us -C 0,1 -e cycles';
  expect(stat(options).err).toContain(warning);
  expect((await stat(`${options} -- true`)).err).toContain(warning);
});

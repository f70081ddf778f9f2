import { pmulab } from '../../../support/cli';
import { exec, execTest } from '../../../support/exec';
import { upTo } from '../../../support/numbers';

// Expected values are this workload's arithmetic.
const workload = {
  ...{ ipc: 2, loads: '30%', stores: '10%', branches: { share: '25%', mispredicted: '1%' } },
  memory: { read: '6.4GB/s', write: '3.2GB/s' },
};
const [READ_LINES, WRITTEN_LINES, MIB] = [1e8, 5e7, 2 ** 20];
const on = (machine, settings = workload) => ['--machine', machine, '--workload', JSON.stringify(settings)];
const within = (percent, value) => ({
  asymmetricMatch: (seen) => Math.abs(Number(seen) - value) <= (value * percent) / 100,
  toAsymmetricMatcher: () => `${value} ± ${percent}%`,
  $$typeof: Symbol.for('jest.asymmetricMatcher'),
});

/** Runs `perf stat -x';'` with each of these arguments, in one `exec`, and gives each run's lines as columns. */
function perfStat(options, ...runs) {
  const script = runs.map((args) => `perf stat -x';' ${args} 2>&1 || exit`).join('; echo ==; ');
  const { status, stdout, stderr } = exec(options, script);
  expect([status, stderr, status && stdout]).toEqual([0, '', 0]);
  return stdout.split('==\n').map((text) =>
    text
      .trimEnd()
      .split('\n')
      .map((line) => line.split(';')),
  );
}
const column = (rows, index) => rows.map((row) => row[index]);
const counts = (rows, index = 0) => column(rows, index).map(Number);
const near = (...values) => values.map((value) => within(1, value));

execTest('perf').each([
  ['skylake', ['cpu/ref-cycles/', 'msr/tsc/', 'uncore_imc/data_reads/', 'unc_cbo_cache_lookup.any_mesi', 'LLC-loads']],
  [
    'skylake-sp',
    ['uncore_imc_5/cas_count_read/', 'cstate_pkg/c6-residency/', 'unc_cha_clockticks', 'unc_upi_clockticks'],
  ],
  ['zen5', ['cpu/cpu-cycles/', 'amd_l3/l3_lookup_state.l3_miss/', 'amd_umc_11/umc_cas_cmd.rd/', 'amd_df/']],
])('perf list shows the PMUs of %s', (machine, names) => {
  const { stdout } = exec(['--machine', machine], ['perf', 'list', '--no-desc']);
  expect(names.filter((name) => !stdout.includes(name))).toEqual([]);
});

execTest('perf').each([
  ['skylake', 8, 4e9, 'uncore_imc/data_reads/', 'uncore_imc/data_writes/'],
  ['skylake-sp', 96, 2.1e9, 'uncore_imc/cas_count_read/', 'uncore_imc/cas_count_write/'],
])('perf stat is right on %s', (machine, cpus, hz, reads, writes) => {
  const core = 'r00c4,cpu/event=0xc5,umask=0/,mem_inst_retired.all_stores,L1-dcache-loads';
  const [task, all, perCpu, intervals, family, brief] = perfStat(
    on(machine),
    `-e 'task-clock,{cycles,instructions},${core}' sleep 0.5`,
    `-a -e cycles,cycles:k,inst_retired.any,${reads},${writes} sleep 1`,
    '-a -A -e instructions sleep 0.1',
    '-C 1,2 -I 100 -e branches sleep 0.35',
    `-e cycles sh -c 'sleep 1; true'`,
    '-e cycles true',
  );
  expect(counts(task)).toEqual(near(500, hz / 2, hz, hz / 4, hz / 400, hz / 10, 0.3 * hz));
  expect(counts(all)).toEqual(near(cpus * hz, 0, 2 * cpus * hz, 6.4e9 / MIB, 3.2e9 / MIB));
  expect(column(all, 1).slice(3)).toEqual(['MiB', 'MiB']);
  expect(perCpu.map((row) => row.slice(0, 2))).toEqual(upTo(cpus).map((cpu) => [`CPU${cpu}`, within(1, hz / 5)]));
  expect(intervals.map((row) => row.slice(0, 2))).toEqual(
    [
      [0.1, 0.1],
      [0.2, 0.1],
      [0.3, 0.1],
      [0.35, 0.05],
    ].map(([end, seconds]) => near(end, seconds * hz)),
  );
  // The shell and its child each live for a second.
  expect(counts(family)).toEqual(near(2 * hz));
  expect(counts(brief)).toEqual(near(hz * 100e-6));
});

execTest('perf')("perf's own names for Skylake-SP's uncore events give the true counts", () => {
  const events = 'unc_m_cas_count.wr,unc_cha_requests.reads,unc_cha_tor_inserts.ia_miss,unc_upi_txl_flits.all_data';
  const options = on('skylake-sp', { ...workload, numa: { remote: '20%' } });
  const [rows] = perfStat(options, `-a -e ${events} sleep 1`);
  const truths = pmulab('stat -j -e', events, ...options).json.map((line) => Number(line['true-value']));
  expect(Math.min(...truths)).toBeGreaterThan(0);
  // perf 6.1 gives the TOR event no filter, and Linux then writes one that matches nothing.
  expect(counts(rows)).toEqual([...near(WRITTEN_LINES, truths[1]), 0, ...near(truths[3])]);
});

execTest('perf')('perf stat is right on zen5', () => {
  // A data fabric event is one channel's: reads of any socket's data.
  const channels = upTo(12).map((channel) => `amd_df/event=${0x1f + 0x40 * channel},umask=0xffe/`);
  const [core, shared, fabric] = perfStat(
    on('zen5', { ...workload, flops: { per_cycle: 32, precision: 'double', width: 512, fused: '100%' } }),
    `-e 'cycles,{instructions,branches},r0c3,r0f03' sleep 1`,
    '-a -e amd_l3/event=4,umask=1/,amd_umc/event=0xa,rdwrmask=1/,amd_umc/event=0xa,rdwrmask=2/ sleep 1',
    `-a -e ${channels.join()} sleep 1`,
  );
  expect(counts(core)).toEqual(near(3e9, 6e9, 1.5e9, 1.5e7, 96e9));
  expect(counts(shared)).toEqual(near(READ_LINES, READ_LINES, WRITTEN_LINES));
  expect(counts(fabric).reduce((sum, count) => sum + count)).toEqual(within(1, READ_LINES));
});

execTest('perf')('twelve events on four counters run a third of the time each, and scale back, across phases', () => {
  const phases = [1, 3].map((ipc) => ({ duration: '500ms', ipc }));
  const shares = { branches: 0.25, 'branch-misses': 0.0025, 'L1-dcache-loads': 0.3, 'L1-dcache-stores': 0.1 };
  const events = upTo(3).flatMap(() => Object.keys(shares));
  const [task, all] = perfStat(
    on('skylake', { ...workload, phases }),
    `-e ${events.join()} sleep 1`,
    `-a -e cycles,${events.join()} sleep 1`,
  );
  for (const [rows, cpus] of [
    [task, 1],
    [all.slice(1), 8],
  ]) {
    expect(counts(rows)).toEqual(events.map((event) => within(2, cpus * 8e9 * shares[event])));
    expect(counts(rows, 4)).toEqual(Array(12).fill(within(5, 100 / 3)));
  }
});

execTest('perf')('perf falls back on user mode, and explains its refusals', () => {
  const script = `perf stat -x, -e cycles sleep 1; perf stat -a true`;
  const { stderr } = exec([...on('skylake'), '--perf-paranoid', '2'], script);
  expect(stderr).toMatch(/^4000000000,,cycles:u,[^]*perf_event_paranoid setting is 2/);
});

execTest('perf')('perf stat and pmulab stat give the same columns', () => {
  const requests = ['', '-A', '--per-core', '--per-socket', '-I 500'].map((flags) => `${flags} -e branches,r00c5`);
  const theirs = perfStat(on('skylake'), ...requests.map((request) => `-a ${request} sleep 0.9`));
  const numbers = (row) => row.map((cell) => (/^[\d. ]+$/.test(cell) ? Number(Number(cell).toPrecision(6)) : cell));
  requests.forEach((request, index) => {
    const { out } = pmulab(`stat -x; --duration 900ms ${request}`, ...on('skylake'));
    // By core, the lines come in another order.
    expect(theirs[index].map(numbers).sort()).toEqual(out.map((line) => numbers(line.split(';'))).sort());
  });
});

execTest('papi_avail', 'papi_command_line')('PAPI finds its presets, and counts them', () => {
  const { status, stdout } = exec(
    on('skylake'),
    'papi_avail && papi_command_line PAPI_TOT_CYC PAPI_TOT_INS PAPI_LD_INS',
  );
  expect(status).toBe(0);
  for (const preset of ['TOT_CYC', 'BR_MSP', 'L3_TCM', 'DP_OPS'])
    expect(stdout).toMatch(new RegExp(`PAPI_${preset} +\\w+ +Yes`));
  const [cycles, instructions, loads] = [...stdout.matchAll(/^PAPI_\w+ : \t(\d+)/gm)].map(([, count]) => Number(count));
  expect(cycles).toBeGreaterThan(0);
  expect([instructions, loads]).toEqual(near(2 * cycles, 0.6 * cycles));
});

execTest('pcm').each(['skylake', 'skylake-sp'])('pcm counts through perf on %s', (machine) => {
  const { status, stdout, stderr } = exec(on(machine), ['pcm', '1', '-i=1', '-nc'], {
    env: { PCM_NO_PERF: undefined },
  });
  expect([status, stderr]).toEqual([
    0,
    expect.stringContaining('Successfully programmed on-core PMU using Linux perf'),
  ]);
  expect(stdout).toMatch(/^ TOTAL +\* +2\.00 +2\.00 +1\.00 /m);
});

execTest('perf', 'wrmsr').each([
  [
    "over perf's counter",
    `perf stat -x, -C 0 -e branches sh -c 'sleep 1; wrmsr -p 0 0x186 0x4300c0; sleep 1'`,
    // A second of branches, and a second of instructions.
    2e9 + 8e9,
    /error: .* perf .*\[overwrote-foreign-counter\]/,
  ],
  [
    'that perf then overwrites',
    'wrmsr -p 0 0x186 0x4300c0; perf stat -x, -C 0 -e branches sleep 1',
    2e9,
    /warning: perf .*\[config-changed-under-driver\]/,
  ],
])('--check names a direct write %s', (_, script, count, finding) => {
  const { err, stderr } = exec([...on('skylake'), '--check'], script);
  expect(err[0].split(',')[0]).toEqual(within(1, count));
  expect(stderr).toMatch(finding);
});

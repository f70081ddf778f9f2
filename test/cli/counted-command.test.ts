import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pmulab } from '../support/cli';
import { builtCommand, compileC, execTest, openFolder } from '../support/exec';

const folder = openFolder();
const counting = execTest('valgrind');

/** Runs the built command. Its results are the JSON lines on standard error. */
function run(line, ...command) {
  const words = [builtCommand, ...line.split(' '), '--', ...command.map(String)];
  const { status, stdout, stderr } = spawnSync(process.execPath, words, { cwd: folder, encoding: 'utf8' });
  const json = (stderr.match(/^\{.*/gm) ?? []).map((each) => JSON.parse(each));
  const valueOf = (each) => each['metric-value'] ?? Number(each['counter-value']);
  const values = Object.fromEntries(json.map((each) => [each.event ?? each.metric, valueOf(each)]));
  return { status, stdout, stderr, json, values };
}

const built = new Map();
const program = (name, source, ...flags) =>
  built.get(name) ?? built.set(name, compileC(folder, name, source, '-static', ...flags)).get(name);

/** Each turn is 6 instructions: a load, a store, 1 scalar FLOP, a multiply-add of 4 doubles, and a branch. */
const TURN = `1: mov -8(%rsp), %rax; mov %rax, -16(%rsp); addsd %xmm1, %xmm0; vfmadd231pd %ymm1, %ymm2, %ymm3; dec %edi; jnz 1b;`;
const TURNS = 1_000_000;
/** One instruction comes before the loop and three after it. */
const loop = () =>
  program(
    'loop',
    `__asm__(".globl _start; _start: mov $${TURNS}, %edi; ${TURN} mov $60, %eax; xor %edi, %edi; syscall");`,
    '-nostdlib',
  );

/** Runs the loop in a process, in its child, and in 8 threads. */
const tasks = () =>
  program(
    'tasks',
    `#include <pthread.h>
    #include <sys/wait.h>
    #include <unistd.h>
    void *turns(void *count);
    __asm__("turns: ${TURN} ret");
    int main(void) {
      pthread_t threads[8];
      if (fork() == 0) return turns((void *)1000), 0;
      for (int n = 0; n < 8; n++) pthread_create(&threads[n], 0, turns, (void *)100000);
      for (int n = 0; n < 8; n++) pthread_join(threads[n], 0);
      return turns((void *)10), wait(0), 0;
    }`,
    '-pthread',
  );

/** `walk BYTES PASSES [write]` touches one byte of each cache line. */
const walk = () =>
  program(
    'walk',
    `#include <stdlib.h>
    int main(int argc, char **argv) {
      long bytes = atol(argv[1]), passes = atol(argv[2]);
      volatile char *memory = malloc(bytes);
      while (passes--)
        for (long at = 0; at < bytes; at += 64) argc > 3 ? memory[at] = 1 : memory[at];
      return 0;
    }`,
    '-O1',
  );

/** Tests each of 65,536 random bytes 20 times. With an argument, it first sorts them by counting. */
const branchy = () =>
  program(
    'branchy',
    `unsigned char bytes[65536];
    int main(int argc, char **argv) {
      unsigned state = 1, counts[256] = {0};
      for (int n = 0; n < 65536; n++) counts[bytes[n] = (state = state * 1664525 + 1013904223) >> 24]++;
      for (int value = 0, n = 0; argc > 1 && value < 256; value++) while (counts[value]--) bytes[n++] = value;
      for (int pass = 0; pass < 20; pass++)
        for (int n = 0; n < 65536; n++) __asm__ volatile("cmpb $128, %0; jb 1f; nop; 1:" : : "q"(bytes[n]) : "cc");
      return 0;
    }`,
    '-O1',
  );

const within = (expected, share) => ({
  asymmetricMatch: (actual) => Math.abs(actual - expected) <= share * expected,
  toString: () => `within ${100 * share}% of ${expected}`,
});
const largest = (shares) => Object.keys(shares).reduce((a, b) => (shares[a] > shares[b] ? a : b));
const LEVEL_ONE = ['frontend_bound', 'bad_speculation', 'backend_bound', 'retiring'];
const topDown = ({ values }) => Object.fromEntries(LEVEL_ONE.map((name) => [name, values[name]]));
const sum = (shares) => Object.values(shares).reduce((a, b) => a + b);

const machines = [
  {
    machine: 'zen5',
    coreHz: 3e9,
    accesses: 'ls_dispatch.ld_dispatch:u,ls_dispatch.store_dispatch:u',
    flops: { 'fp_ret_sse_avx_ops.add_sub_flops': 1, 'fp_ret_sse_avx_ops.mac_flops': 8 },
    suppliers: ['local_l2', 'local_ccx', 'dram_io_near'].map((mask) => `ls_dmnd_fills_from_sys.${mask}`),
    // 512 KiB fit in Zen 5's L2, but not in Skylake's.
    holdsHalfMegabyte: 0,
  },
  {
    // Without SMT there are eight counters, which hold all the events of top-down at once.
    machine: '{"extends":"skylake","smt":false}',
    coreHz: 4e9,
    accesses: 'MEM_INST_RETIRED.ALL_LOADS:u,MEM_INST_RETIRED.ALL_STORES:u',
    flops: { 'FP_ARITH_INST_RETIRED.SCALAR_DOUBLE': 1, 'FP_ARITH_INST_RETIRED.256B_PACKED_DOUBLE': 2 },
    suppliers: ['L2_HIT', 'L3_HIT', 'L3_MISS'].map((mask) => `MEM_LOAD_RETIRED.${mask}`),
    holdsHalfMegabyte: 1,
  },
];

describe.each(machines)('stat on $machine', ({ machine, coreHz, accesses, flops, suppliers, holdsHalfMegabyte }) => {
  const stat = (options, ...command) => run(`stat --machine ${machine} -j ${options}`, ...command);
  const [, [fused, eachFused]] = Object.entries(flops);

  counting('counts a loop exactly', () => {
    const { json } = stat(`-e instructions:u,branches:u,${accesses}`, loop());
    const flopLines = stat(`-e ${Object.keys(flops).join()}`, loop()).json;
    const expected = [6 * TURNS + 4, TURNS, TURNS, TURNS, ...Object.values(flops).map((each) => each * TURNS)];
    expect([...json, ...flopLines]).toMatchObject(
      expected.map((count) => ({ 'counter-value': `${count}`, 'true-value': `${count}`, fidelity: 'exact' })),
    );
  });

  counting('counts a pipeline, a forked child and threads', () =>
    expect(stat(`-e ${fused}`, 'sh', '-c', `${loop()} | ${tasks()}`).values[fused]).toBe(eachFused * (TURNS + 801_010)),
  );

  counting('finds the lines of a walk in the level that can hold them', () => {
    const lines = 1_048_576;
    const found = (bytes) => {
      const { values } = stat(`-e ${suppliers.join()}`, walk(), bytes, Math.ceil((lines * 64) / bytes));
      return suppliers.map((event) => Math.round((10 * values[event]) / lines) / 10);
    };
    expect(found(16 << 10)).toEqual([0, 0, 0]);
    expect(found(512 << 10)).toEqual([0, 1, 2].map((level) => Number(level === holdsHalfMegabyte)));
    expect(found(256 << 20)).toEqual([0, 0, 4]);
  });

  counting('shows the bytes of a large walk as bandwidth, and blames memory', () => {
    const result = stat('-M PipelineL1,memory_bandwidth_read -e cycles', walk(), 256 << 20, 1);
    const seconds = result.values.cycles / coreHz;
    expect(result.values.memory_bandwidth_read * 1e6 * seconds).toEqual(within(256 << 20, 0.01));
    expect(sum(topDown(result))).toBeCloseTo(100, 6);
    expect(result.values.backend_bound).toBeGreaterThan(90);
  });

  counting('finds a branch predictable once its data is sorted', () => {
    const [unsorted, sorted] = [[], ['sort']].map((more) => stat('-e branch-misses', branchy(), ...more));
    expect(unsorted.values['branch-misses']).toEqual(within((20 * 65_536) / 2, 0.2));
    expect(sorted.values['branch-misses']).toBeLessThan(65_536 / 10);
    const shares = topDown(stat('-M PipelineL1', branchy()));
    expect([largest(shares), sum(shares)]).toEqual(['bad_speculation', expect.closeTo(100, 6)]);
  });
});

counting("level 2 blames memory for the large walk, and a walk's writes reach memory", () => {
  const { values } = run(
    'stat --machine zen5 -j -M backend_bound_by_memory -e umc_cas_cmd.wr',
    walk(),
    256 << 20,
    1,
    'write',
  );
  expect(values.backend_bound_by_memory).toBeGreaterThan(90);
  // The last 32 MiB are still in the L3.
  expect(64 * values['umc_cas_cmd.wr']).toEqual(within((256 - 32) << 20, 0.01));
});

counting('twelve events on four counters scale to within 2%', () => {
  const kinds = ['BR_INST_RETIRED.CONDITIONAL', 'MEM_INST_RETIRED.ALL_LOADS', 'MEM_INST_RETIRED.ALL_STORES'];
  const more = ['BR_INST_RETIRED.NEAR_TAKEN', 'FP_ARITH_INST_RETIRED.SCALAR_DOUBLE', 'branches'];
  const events = [...kinds, ...more].flatMap((event) => [event, `${event}:u`]);
  const { json } = run(`stat --machine skylake -j -e ${events.join()}`, loop());
  expect(json.map((line) => Number(line['counter-value']))).toEqual(events.map(() => within(TURNS, 0.02)));
  expect(Math.max(...json.map((line) => line['pcnt-running']))).toBeLessThan(40);
});

counting('intervals add up to the whole, under a fault, and the trace passes the checker', () => {
  const trace = join(folder, 'counted.jsonl');
  const { json } = run(
    `stat --machine zen5 -j -C 0 -e instructions:u -I 100us --fault nmi-watchdog --trace ${trace}`,
    loop(),
  );
  const column = (key) => json.map((line) => Number(line[key]));
  // A turn takes 1 + 2 × 5 / 8 cycles, so the loop takes 750 µs at 3 GHz.
  expect([json.length, sum(column('counter-value'))]).toEqual([8, 6 * TURNS + 4]);
  expect(column('true-value')).toEqual(column('counter-value'));
  expect(JSON.parse(readFileSync(trace, 'utf8').split('\n')[0])).toMatchObject({ workload: 'program' });
  expect(pmulab(`check ${trace}`).status).toBe(0);
});

counting('--duration ends the count and the true count together, while the command runs on', () => {
  const { json } = run('stat --machine zen5 -j -e instructions --duration 300us', loop());
  // 900,000 cycles are 400,000 turns.
  expect(Number(json[0]['counter-value'])).toEqual(within(6 * 400_000, 0.001));
  expect(json[0]['true-value']).toBe(json[0]['counter-value']);
});

counting('the table labels modelled counts, and gives no count for an event that nothing feeds', () => {
  const options = '-e instructions,cycles,ls_stlf -M op_cache_fetch_miss_ratio';
  const { status, stdout, stderr } = run(
    `stat --machine zen5 ${options}`,
    'sh',
    '-c',
    'echo hello; sleep 3600; exit 3',
  );
  expect([status, stdout]).toEqual([3, 'hello\n']);
  expect(stderr).toMatch(/\d {2}instructions\n.*\d {2}cycles +modelled\n +<not counted> +ls_stlf\n/);
  expect(stderr).toMatch(/<not counted> +(% +)?op_cache_fetch_miss_ratio\n/);
  expect(stderr).toContain("ls_stlf: a program's execution does not feed this event");
  expect(stderr).toMatch(/ 3600\.00\d+ seconds of simulated time/);
});

counting('a command that cannot be started has no results', () => {
  const { status, stderr } = run('stat --machine zen5', 'no-such-command');
  expect([status, stderr]).toEqual([127, expect.stringMatching(/command not found\n.*no counts\n$/)]);
});

counting('sample takes one sample in each period of the command', () => {
  const { json } = run('sample --machine skylake -j -e instructions:u -c 1000000', loop());
  expect(json.slice(0, -2).map(({ count }) => Math.round(count / 1e6))).toEqual([1, 2, 3, 4, 5, 6]);
  expect(json.at(-2)).toMatchObject({ samples: 6, 'counter-value': `${6 * TURNS + 4}`, fidelity: 'exact' });
  expect(json.at(-1)).toEqual({ 'hottest-of': 'instructions:u', symbol: '_start', file: loop(), samples: 6 });
});

describe('sample names functions', () => {
  // This program does three quarters of its work in `hot`, and the rest in `cold`.
  const source = readFileSync(join(__dirname, '../guest/kernel/perf/programs/split.c'), 'utf8');
  const line = 'sample --machine zen5 -e instructions:u -c 99991';

  counting('in a position-independent program that a shell starts', () => {
    const split = compileC(folder, 'split', source, '-pie', '-fPIE');
    const { json } = run(`${line} -j`, 'sh', '-c', `${split} 1000000; true`);
    const samples = json.filter(({ time }) => time !== undefined);
    const hottest = json.filter((each) => each['hottest-of']).slice(0, 2);
    expect(hottest).toMatchObject([
      { symbol: 'hot', file: split },
      { symbol: 'cold', file: split },
    ]);
    for (const [index, share] of [0.75, 0.25].entries()) {
      expect(Math.abs(hottest[index].samples / samples.length - share)).toBeLessThan(0.01);
      expect(samples.filter(({ symbol }) => symbol === hottest[index].symbol)).toHaveLength(hottest[index].samples);
    }
  });

  counting('by their addresses in a stripped program', () => {
    const split = compileC(folder, 'stripped', source, '-no-pie');
    const listed = spawnSync('nm', [split], { encoding: 'utf8' }).stdout;
    const [hot, cold] = ['hot', 'cold'].map((name) => new RegExp(`0*(\\w+) T ${name}\\n`).exec(listed)[1]);
    spawnSync('strip', [split]);
    const table = `7[45].\\d\\d% +\\d+  0x${hot} \\(stripped\\)\\n +2[45].\\d\\d% +\\d+  0x${cold} \\(stripped\\)`;
    expect(run(`${line} -q`, split, 1000000).stderr).toMatch(new RegExp(table));
  });
});

test('sample refuses an event that nothing feeds', async () =>
  expect(await pmulab('sample --machine zen5 -e ls_stlf -- true')).toMatchObject({
    status: 2,
    err: [expect.stringContaining('ls_stlf cannot be sampled')],
  }));

test.each([
  'stat',
  'sample',
  'verify',
  'run fixtures/scripts/zen5-merge-pair.sh',
  'check fixtures/scripts/zen5-merge-pair.sh',
])('%s refuses the workload program, having no command to count', async (command) =>
  expect(await pmulab(`${command} --machine zen5 --workload program`)).toMatchObject({
    status: 2,
    err: [expect.stringContaining("the workload 'program' counts a command")],
  }),
);

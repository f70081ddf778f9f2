// The engine's caches, and the time that its cycles make.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { builtCommand, compileC, openFolder } from '../../support/exec';
import { assembled, engineTest, EVENTS, EXIT, loopProgram, MACHINES, onEngine, perfStat } from './support';

const folder = openFolder();
const ratio = (count, truth) => Math.abs(count / truth - 1);

/** Each machine's level-1 caches, as cachegrind's size, ways and line. They are from the vendors' manuals. */
const L1 = { zen5: ['--D1=49152,12,64', '--I1=32768,8,64'], skylake: ['--D1=32768,8,64', '--I1=32768,8,64'] };

/** Valgrind's own tools count each turn of a `rep` instruction. Its tool exp-bbv does not, and so gives their number. */
function byValgrind(machine, command) {
  const run = (...options) => {
    const { stderr } = spawnSync('valgrind', [...options, ...command.split(' ')], {
      cwd: folder,
      env: { PATH: process.env.PATH, PYTHONHASHSEED: '0' },
      stdio: ['ignore', 'ignore', 'pipe'],
      encoding: 'utf8',
    });
    return (label) => Number(new RegExp(`${label}: +([\\d,]+)`).exec(stderr)?.[1].replaceAll(',', ''));
  };
  // When cachegrind joins two branches into one block, it also counts the instructions that the first one skips.
  const cachegrind = run(
    '--tool=cachegrind',
    '--vex-guest-chase=no',
    '--LL=8388608,16,64',
    '--cache-sim=yes',
    '--cachegrind-out-file=/dev/null',
    ...L1[machine],
  );
  const bbv = run('--tool=exp-bbv', '--instr-count-only=yes');
  return {
    instructions: cachegrind('I +refs') - (bbv('Total reps') - bbv('Unique reps')),
    misses: cachegrind('D1 +misses'),
  };
}

engineTest('gzip', '/usr/bin/python3').each(MACHINES)('gzip and Python agree with cachegrind on %s', (machine) => {
  writeFileSync(join(folder, 'data'), readFileSync('/usr/bin/python3').subarray(0, 500_000));
  writeFileSync(join(folder, 'squares.py'), 'sorted({str(n * n): n for n in range(100000)})');
  const misses = machine === 'zen5' ? 'ls_any_fills_from_sys.all' : 'L1D.REPLACEMENT';
  for (const command of ['/usr/bin/gzip -c data', '/usr/bin/python3 -S squares.py']) {
    const theirs = byValgrind(machine, command);
    const ours = statOf(machine, ['instructions:u', `${misses}:u`], command);
    expect(ratio(ours[0], theirs.instructions)).toBeLessThan(0.001);
    expect(ratio(ours[1], theirs.misses)).toBeLessThan(0.05);
  }
});

function statOf(machine, events, command) {
  const args = [builtCommand, 'stat', '--machine', machine, '-x,', '-o', 'counts', '-e', events.join(), '--'];
  const env = { PATH: process.env.PATH, HOME: process.env.HOME, PYTHONHASHSEED: '0' };
  spawnSync(process.execPath, [...args, ...command.split(' ')], { cwd: folder, env, stdio: 'ignore' });
  return readFileSync(join(folder, 'counts'), 'utf8').trim().split('\n').map(parseFloat);
}

engineTest('perf').each(MACHINES)('a program gets the same counts on every run on %s', (machine) => {
  const run = [
    'sort /etc/passwd',
    ['cycles', 'instructions', 'branch-misses', 'L1-dcache-load-misses', 'dTLB-load-misses'],
  ];
  const [first, second] = perfStat(machine, [run, run]);
  expect(Math.min(...Object.values(first))).toBeGreaterThan(0);
  expect([second, ...perfStat(machine, [run])]).toEqual([first, first]);
});

engineTest('perf').each(MACHINES)('twelve events that share the counters scale to within 2%% on %s', (machine) => {
  const turns = 30_000_000;
  // Three copies of each, since identical events of one task each take a counter.
  const events = ['branches:u', 'loads', 'stores', 'returns'].flatMap((name) =>
    Array(3).fill(EVENTS[machine][name] ?? name),
  );
  const { err } = onEngine(machine, ['perf', 'stat', '-x,', '-e', events.join(), loopProgram(folder, turns)]);
  const lines = err.map((line) => line.split(','));
  const perTurn = [3, 3, 2, 1].flatMap((count) => [count, count, count]);
  expect(lines.map(([count], index) => ratio(count, perTurn[index] * turns) < 0.02)).toEqual(Array(12).fill(true));
  expect(Math.max(...lines.map((fields) => Number(fields[4])))).toBeLessThan(60);
});

engineTest('perf')('cycles move the clock, and a sleeping task counts nothing', () => {
  // Two instructions and a taken branch each turn, then an hour's sleep.
  const program = assembled(
    folder,
    'sleeper',
    `mov $8000000, %ecx; 1: dec %ecx; jnz 1b
     push $0; push $3600; mov %rsp, %rdi; xor %esi, %esi; mov $35, %eax; syscall; ${EXIT}`,
  );
  const [whole] = perfStat('skylake', [[program, ['instructions:u', 'cycles', 'task-clock', 'duration_time']]]);
  expect(whole['instructions:u']).toBe(16_000_010);
  // The clock is 4 GHz, and perf prints task-clock in milliseconds.
  expect(whole['task-clock']).toBeCloseTo(whole.cycles / 4e6, 1);
  expect(whole.duration_time / 1e6 - 3600e3).toBeCloseTo(whole['task-clock'], 0);
});

engineTest('perf', 'timeout')('intervals and timeouts end while a program computes', () => {
  const spinning = assembled(folder, 'spinning', '1: jmp 1b');
  const { err, status } = onEngine('skylake', `perf stat -x, -I 2 -e cycles timeout 0.0105 ${spinning}`);
  // Each full interval after the first, in which `timeout` starts, is 2 ms of a 4 GHz core.
  const intervals = err.slice(1, 5).map((line) => ratio(line.split(',')[1], 8e6) < 0.02);
  expect({ intervals, count: err.length, status }).toMatchObject({ intervals: [true, true, true, true], count: 6 });
});

engineTest()('CPU time is that of the modelled cycles, and leaves out sleeps', () => {
  const source = `#include <stdio.h>
    #include <sys/resource.h>
    #include <sys/wait.h>
    #include <time.h>
    #include <unistd.h>
    static long us(clockid_t id) { struct timespec t; clock_gettime(id, &t); return t.tv_sec * 1000000 + t.tv_nsec / 1000; }
    static void work(void) { for (volatile int turn = 0; turn < 5000000; turn++); }
    int main(void) {
      long wall = us(CLOCK_MONOTONIC), cpu = us(CLOCK_PROCESS_CPUTIME_ID);
      work();
      wall = us(CLOCK_MONOTONIC) - wall;
      sleep(1);
      cpu = us(CLOCK_PROCESS_CPUTIME_ID) - cpu;
      if (fork() == 0) work(), _exit(0);
      struct rusage child, children;
      wait4(-1, 0, 0, &child), getrusage(RUSAGE_CHILDREN, &children);
      printf("%ld %ld %ld %ld", wall, cpu, child.ru_utime.tv_usec, children.ru_utime.tv_usec);
    }`;
  const [wall, ...cpuTimes] = onEngine('skylake', [compileC(folder, 'timing', source)]).stdout.split(' ');
  expect(cpuTimes.map((us) => ratio(us, wall) < 0.01)).toEqual([true, true, true]);
});

engineTest()('a memory-mapped counter is up to date, although reading it is no system call', () => {
  const source = `#include <fcntl.h>
    #include <stdio.h>
    #include <stdlib.h>
    #include <sys/mman.h>
    #include <unistd.h>
    int main(void) {
      unsigned long base;
      pread(open("/sys/bus/pci/devices/0000:00:00.0/config", O_RDONLY), &base, 8, 0x48);
      volatile unsigned *registers = mmap(0, 0x6000, PROT_READ, MAP_SHARED, open("/dev/mem", O_RDONLY), base & ~0xffful);
      volatile char *data = malloc(1 << 20);
      unsigned before = registers[0x5050 / 4];
      for (int at = 0; at < 1 << 20; at += 64) data[at] = 1;
      printf("%u", registers[0x5050 / 4] - before);
    }`;
  // DRAM_DATA_READS counts lines, and 1 MiB is 16,384 of them.
  expect(ratio(onEngine('skylake', [compileC(folder, 'mapped', source, '-w')]).stdout, 16_384)).toBeLessThan(0.002);
});

engineTest()('busy waits on a clock and on the TSC end', () => {
  const source = `#include <stdio.h>
    #include <time.h>
    #include <x86intrin.h>
    int main(void) {
      time_t start = time(0);
      while (time(0) < start + 2);
      for (unsigned long end = __rdtsc() + 4000000000; __rdtsc() < end;);
      printf("%ld\\n", time(0) - start);
    }`;
  expect(onEngine('skylake', [compileC(folder, 'waiting', source)]).out).toEqual(['3']);
});

engineTest('wrmsr', 'rdmsr')('faults, --check and --trace work on the engine', () => {
  const trace = join(folder, 'trace.jsonl');
  const options = ['--check', '--trace', trace];
  // Counter 0 is enabled for neither ring.
  expect(onEngine('skylake', 'wrmsr 0x186 0x4000c0; sleep 1; rdmsr 0xc1', options).stderr).toContain(
    'no-privilege-level',
  );
  expect(readFileSync(trace, 'utf8')).toContain('0x4000c0');
  expect(onEngine('skylake', 'wrmsr 0x186 0x4300c0', ['--fault', 'lockdown']).status).not.toBe(0);
});

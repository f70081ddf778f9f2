import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileC, exec, execTest, openFolder } from '../../../support/exec';
import { results } from '../../exec/programs';

const folder = openFolder();
const home = join(__dirname, 'programs');
const built = (name, ...flags) =>
  compileC(folder, name, readFileSync(join(home, `${name}.c`), 'utf8'), `-I${home}`, '-w', ...flags);

execTest()('with a workload file, samples wake and signal a sleeping task, and its changes are recorded', () => {
  const program = built('wakeups', '-Wl,--build-id=0x0123456789abcdef');
  const identity = { 'pid 1': 'EACCES', ptrace: 'EPERM', processes: '1 0' };
  // POLLIN is 1 and POLLHUP 16. Of si_code, POLL_IN is 1, and POLL_HUP and TRAP_PERF are 6. Times are in milliseconds.
  expect(results('--machine skylake --workload mixed', [program])).toEqual({
    ...{ ...identity, 'CAP_PERFMON and CAP_SYS_RAWIO': '1 1' },
    ...{ 'no buffer': '16', poll: '1 3', 'poll again': '0', select: '1 3', epoll: '1 3', 'epoll again': '0 1' },
    ...{
      unmapped: '16',
      'too large': 'ENOMEM',
      'mapped anew': '16384',
      exit: '16 5',
      flags: '20002',
      sigtrap: '5 6 1234',
    },
    ...{ 'first signal': '1 1 1 1', 'last signal': '6 1 1 1', 'count after the last': '2000000' },
    records: '[by prctl] [by file] [code 4096 8 01234567] [//anon 4096]',
  });
  expect(results('--machine skylake --workload mixed --perf-paranoid 2', [program, 'only who it is'])).toEqual({
    ...identity,
    'CAP_PERFMON and CAP_SYS_RAWIO': '0 1',
  });
});

// The program's comments give the loop, from which these follow by hand. `401.1` is turn 401, before its step 1.
execTest('valgrind').each(['skylake', 'zen5'])(
  'on %s, samples and signals come at the exact instruction',
  (machine) => {
    expect(results(`--machine ${machine} --workload program`, [built('exact')])).toEqual({
      instructions: '200.0 401.1 601.2 801.3',
      branches: '300.0 600.0 900.0',
      loads: '300.2 600.2 900.2',
      throttled: '1 1',
      signals: '600001.1 1, 600001.2 1, 600001.3 1',
      sigtrap: '201.3 6',
      'kernel count after enabling': '250',
      'signalled on the entry of call': '10',
      'signalled on the return of call': '10',
      switches: '4 1',
      'switch records': 'out in out in out in preempted in',
      'page faults': `100 100 1+${39 * 4096 + 9} 1+${79 * 4096 + 9}`,
    });
  },
);

// Each is the threshold, then the signals inside and outside the loop, and the hits in the profile.
execTest('valgrind', '/usr/include/papi.h')('PAPI_overflow and PAPI_profil work in threads', () => {
  const printed = results('--machine skylake --workload program', [built('papi', '-lpapi')]);
  expect(printed).toEqual({ 300000: '13 0 13', 700000: '5 0 5', 900000: '4 0 4' });
});

/** Runs perf on the host, where reading a recording needs no PMU. */
function read(file, command, ...options) {
  const { status, stdout, stderr } = spawnSync('perf', [command, '-f', '-i', join(folder, file), ...options], {
    encoding: 'utf8',
    env: { ...process.env, HOME: folder },
    maxBuffer: 2 ** 26,
  });
  expect([status, status && stderr]).toEqual([0, 0]);
  return stdout;
}

/** For each event, the share of each call chain that has at least 1%, from `main` on. */
const sharesIn = (file) =>
  read(
    file,
    'report',
    '--stdio',
    '--no-children',
    '--no-group',
    '-s',
    'symbol',
    '-g',
    'folded,1,caller,function,percent',
  )
    .split('# Samples')
    .slice(1)
    .map((part) =>
      Object.fromEntries(
        [...part.matchAll(/^([\d.]+)% .*;(main;.*)$/gm)].map(([, share, chain]) => [chain, Number(share)]),
      ),
    );

const nearly = (percent) => expect.closeTo(percent, -Math.log10(2));
const threeToOne = { 'main;outer;hot': nearly(75), 'main;outer;cold': nearly(25) };

function record(machine, ...runs) {
  const program = built('split', '-O0', '-g', '-fno-omit-frame-pointer');
  const script = runs.map(([file, options, turns]) => `perf record -q -N -o ${file} ${options} ${program} ${turns}`);
  expect(exec(`--machine ${machine} --workload program`, script.join(' && '), { cwd: folder })).toMatchObject({
    status: 0,
    stderr: '',
  });
}

const perfTest = execTest('perf', 'valgrind', 'objdump');

perfTest.each(['skylake', 'zen5'])('perf record on %s finds a split of 3:1, by period and by frequency', (machine) => {
  const periods = { instructions: 400_009, branches: 60_013, cycles: 200_003 };
  const events = Object.entries(periods).map(([event, period]) => `${event}/period=${period}/u,${event}/freq=20000/u`);
  record(machine, ['shares', `-g -e ${events.join()}`, 3_000_000]);
  expect(sharesIn('shares')).toEqual(Array(6).fill(threeToOne));
});

perfTest(
  'the samples are the count divided by the period, at the same addresses again, and perf can annotate them',
  () => {
    record(
      'skylake',
      ...[1, 2].map((run) => [`run${run}`, '-e {instructions:u,branches:u} -c 50021 --per-thread', 400_000]),
      ['dwarf', '--call-graph dwarf -e instructions:u -c 50021', 400_000],
    );
    const [first, second] = ['run1', 'run2'].map((file) =>
      read(file, 'script', '-F', 'event,ip').trimEnd().split('\n'),
    );
    expect(second).toEqual(first);
    const { err } = exec(
      '--machine skylake --workload program',
      `perf stat -x, -e instructions:u,branches:u ${join(folder, 'split')} 400000`,
    );
    const samples = ['instructions', 'branches'].map((event) => first.filter((line) => line.includes(event)).length);
    expect(samples).toEqual(err.slice(0, 2).map((line) => Math.floor(parseInt(line, 10) / 50_021)));
    expect(read('run1', 'annotate', '--stdio', 'hot')).toMatch(/^ +1\d\.\d\d .*: +\w+: +nop/m);
    expect(sharesIn('dwarf')).toEqual([threeToOne]);
  },
);

execTest('perf')(
  'with a workload file, perf record samples where each task is stopped, and --check blames no PMI on it',
  () => {
    const script = "perf record -q -N -o sleep -e cycles -c 4000000 sh -c 'sleep 0.1; exit'";
    const { status, stderr } = exec('--machine skylake --workload mixed --check --fail-on never', script, {
      cwd: folder,
    });
    expect([status, stderr]).toEqual([0, expect.not.stringMatching(/error|warning/)]);
    const lines = read('sleep', 'script', '-F', 'comm,ip,sym').split('\n');
    expect(
      [/^ *sh .*wait4/, /^ *sleep .*nanosleep/].map((pattern) => lines.filter((line) => pattern.test(line)).length),
    ).toEqual([100, 100]);
  },
);

execTest('perf')("a sample in the kernel gets the simulated kernel's symbol, and not the host's", () => {
  const command = 'perf record -q -o kernel -e cpu-clock:k -c 1000000 sleep 0.0035';
  expect(exec('--machine skylake --workload mixed', command, { cwd: folder, env: { HOME: folder } }).status).toBe(0);
  expect(read('kernel', 'script', '-F', 'comm,ip,sym')).toMatch(/^( *sleep +\w+ do_syscall_64\n){3}$/);
});

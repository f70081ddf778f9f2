import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runCli } from '../../cli/program';
import { ClosedPipe } from '../../cli/output';
import { hostSettings } from '../../cli/host';
import { journalPath, LinuxHost } from '../../driver/linux/host';
import { openDriver } from '../../index';
import { watch } from '../../testbed/check/watch';
import { asHost, cpuinfo, procStat, registersOf, small } from '../driver/linux/mock-linux';
import { pmulab, scratchFolder } from '../support/cli';

const save = scratchFolder();
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT', 'exit'];

/** Starts the command on a mock, lets its time pass, and checks that it leaves nothing behind. */
async function stat(settings, options, commandLine, meanwhile, ...command) {
  const system = asHost(settings, options);
  const state = () => [
    registersOf(system.machine, { counts: !options.faults }),
    SIGNALS.map((name) => process.listenerCount(name)),
  ];
  const before = state();
  const running = pmulab(`stat --machine host ${commandLine}`, ...command);
  await meanwhile(system.machine, system);
  const result = await running;
  expect([state(), system.list(join(system.run, 'pmulab')), system.openPaths]).toEqual([before, [], []]);
  return result;
}

const after = (span, signal?) => (machine) => {
  machine.advance(span);
  if (signal) process.emit(signal, signal);
};
const values = ({ json }) => json.map((line) => line['counter-value']);

test('it counts for a duration, and has no true value to show', async () => {
  const { status, out } = await stat(small.zen5, {}, '-e cycles --duration 10ms', after('1s'));
  expect([status, out.filter(Boolean)]).toEqual([
    0,
    [
      '  Performance counter stats for this host (AMD Zen 5):',
      '       count  event',
      '  60,000,000  cycles',
      '  0.010000000 seconds time elapsed',
    ],
  ]);
});

test('on an unknown Intel processor it counts, and says that it has only the architectural events', async () => {
  const meteorLake = { ...small.skylake, signature: 0xa06a4 };
  const result = await stat(meteorLake, {}, '-j -e cycles -C 0 --duration 10ms', after('1s'));
  expect([values(result), result.err]).toEqual([['40000000'], [expect.stringContaining('only the architectural')]]);
});

test('-I prints each interval, and the last part', async () => {
  const result = await stat(small.zen5, {}, '-e cycles -C 0 -I 4 --duration 10ms -j', after('1s'));
  expect(result.json).toEqual(
    [
      [0.004, '12000000', 4e6],
      [0.008, '12000000', 4e6],
      [0.01, '6000000', 2e6],
    ].map(([interval, value, ns]) => ({
      interval,
      event: 'cycles',
      'counter-value': value,
      unit: '',
      'event-runtime': ns,
      'pcnt-running': 100,
    })),
  );
});

test('counters that take long to start all cover the same length of time', async () => {
  const result = await stat(
    { extends: 'zen5' },
    { faults: ['access-time=2us'] },
    '-e cycles -A --duration 10ms -j',
    after('1s'),
  );
  expect(new Set(values(result)).size).toBe(1);
});

test.each([
  ['SIGINT', '', 0],
  ['SIGINT', '--duration 48h', 130],
  ['SIGTERM', '', 143],
  ['SIGHUP', '', 129],
  ['SIGQUIT', '', 131],
])('%s %s ends the run with its counts, and status %d', async (signal, more, status) => {
  const result = await stat(small.zen5, {}, `-e cycles -C 1 -j ${more}`, after('2h', signal));
  expect([result.status, values(result)]).toEqual([status, [String(7200 * 3e9)]]);
});

test('a closed pipe ends an endless run, and restores', async () => {
  const system = asHost(small.zen5);
  const before = registersOf(system.machine);
  const closed = {
    line: () => undefined,
    flush: () => {
      throw new ClosedPipe();
    },
  };
  const running = runCli('stat --machine host -I 1'.split(' '), {
    out: closed,
    err: { line: jest.fn(), flush: jest.fn() },
  });
  system.machine.advance('5ms');
  expect([await running, registersOf(system.machine)]).toEqual([0, before]);
});

test('an access that fails ends the run with its cause, and restores', async () => {
  for (const access of [3, 20, 45]) {
    const result = await stat(
      small.zen5,
      { faults: [`fail-access=${access}`] },
      '-e cycles --duration 5ms -I 1',
      after('1s'),
    );
    expect([result.status, result.err]).toEqual([1, [expect.stringMatching(/^pmulab: cannot .* raised #GP \(EIO\)$/)]]);
  }
});

test('a refusal is explained, on standard error where CSV has no room', async () => {
  const options = { faults: ['lockdown'], texts: { '/sys/kernel/security/lockdown': '[integrity]' } };
  const { status, out, err } = await stat(
    small.zen5,
    options,
    '-e cycles,msr/tsc/ -C 0 --duration 1ms -x,',
    after('1s'),
  );
  expect([status, out.map((line) => line.split(',')[0])]).toEqual([1, ['<not counted>', '3000000']]);
  expect(err).toEqual([expect.stringMatching(/^pmulab: cycles: .*the kernel is locked down/)]);
});

test("another owner's rewrite is noticed, and left alone", async () => {
  const system = asHost(small.zen5);
  const running = pmulab('stat --machine host -e cycles -C 0 --duration 2ms -j');
  system.machine.advance('1ms');
  system.machine.bus.writeMsr(0, 0xc001_0200, 0x53_00c0n);
  system.machine.advance('1s');
  expect((await running).json).toMatchObject([
    { 'counter-value': '<not counted>', reason: expect.stringContaining('another owner') },
  ]);
  expect([system.machine.bus.readMsr(0, 0xc001_0200), existsSync(journalPath(system))]).toEqual([0x53_00c0n, false]);
});

test('a CPU that goes offline is named, and the user is told to run restore', async () => {
  const system = asHost(small.zen5, { faults: ['cpu-offline=1@1ms'] });
  const running = pmulab('stat --machine host -e cycles --duration 2ms');
  system.machine.advance('1s');
  const owed =
    "pmulab: could not put everything back: CPU 1 is offline (ENOENT); once that is fixed, run 'pmulab restore'";
  expect(await running).toMatchObject({ status: 1, err: [owed] });
  expect(pmulab('restore')).toMatchObject({ status: 1, err: [owed] });
});

describe('with a command', () => {
  const nothing = () => undefined;

  test.each([
    [['sh', '-c', 'exit 7'], 7],
    [['sh', '-c', 'kill -USR1 $$'], 138],
    [['true', '-e', '--help'], 0],
  ])('%j gives status %d, and the results go to standard error', async ([file, ...args], status) => {
    const quiet = file === 'true' ? ['sh', '-c', 'test "$*" = "-e --help"', 'sh', ...args] : [file, ...args];
    const result = await stat(small.zen5, {}, '-e cycles -C 0 -x,', after('1ms'), ...quiet);
    expect(result).toMatchObject({ status, out: [], err: ['3000000,,cycles,1000000,100.00,,'] });
  });

  test.each([
    ['no-such-command', 127, 'command not found'],
    ['', 127, 'command not found'],
    [save('plain', ''), 126, 'permission denied'],
  ])('%j cannot be run', async (file, status, cause) => {
    const output = join(save.folder, 'never');
    const result = await stat(small.zen5, {}, `-o ${output} --`, nothing, file);
    expect([result.status, result.err, existsSync(output)]).toEqual([
      status,
      [`pmulab: cannot run '${file}': ${cause}`],
      false,
    ]);
  });

  test.each([
    ['SIGTERM', 143],
    ['SIGINT', 130],
  ])('%s restores at once, and is passed on', async (signal, status) => {
    const meanwhile = (machine) => {
      after('1ms', signal)(machine);
      expect(machine.bus.readMsr(0, 0xc001_0200)).toBe(0n);
    };
    expect((await stat(small.zen5, {}, '-e cycles --', meanwhile, 'sleep', '100')).status).toBe(status);
  });

  test('--duration ends the counting, and not the command', async () => {
    const output = join(save.folder, 'counts');
    const { status } = await stat(
      small.zen5,
      {},
      `-e cycles -C 0 --duration 1ms -j -o ${output} --`,
      after('1s'),
      'sh',
      '-c',
      'exit 4',
    );
    expect([status, JSON.parse(readFileSync(output, 'utf8'))['counter-value']]).toEqual([4, '3000000']);
  });

  test('a simulated machine follows its real time, and says whose counts they are', async () => {
    const { status, err } = await pmulab(
      'stat --machine zen5 --workload mixed -e cycles -C 0 -- sh -c',
      'sleep 0.05; exit 3',
    );
    const seconds = /([\d.]+) seconds/.exec(err.join('\n'))[1];
    const cycles = (BigInt(seconds.replace('.', '')) * 3n).toLocaleString('en-US');
    expect([status, Number(seconds) >= 0.05]).toEqual([3, true]);
    expect(err).toEqual(
      expect.arrayContaining([
        expect.stringMatching(`${cycles} +${cycles}  cycles`),
        expect.stringContaining("not the command's own"),
      ]),
    );
  });
});

test.each([
  ['--workload stream', /--workload is for a simulated machine/],
  ['--fault lockdown', /--fault is for a simulated machine/],
  ['-e cyclez', /did you mean 'cycles'/],
  ['-C 9', /CPU 9 is absent/],
  ['-o /no/such/folder/file', /cannot write to/],
  ['--dry-run --trace t', /leave out --trace/],
])('%s is refused before any write', async (more, message) => {
  const result = await stat(small.zen5, {}, more, (_, { writes }) => expect(writes).toEqual([]));
  expect(result).toMatchObject({ status: 2, err: [expect.stringMatching(message)] });
});

test('--trace records the run, under a header that describes the host', async () => {
  const trace = join(save.folder, 'trace.jsonl');
  let writes;
  await stat(
    small.skylake,
    {},
    `-e cycles --duration 1ms --trace ${trace}`,
    (machine, system) => ((writes = system.writes), machine.advance('1s')),
  );
  const [header, ...rest] = readFileSync(trace, 'utf8').trim().split('\n');
  expect(JSON.parse(header)).toMatchObject({ simulated: false, machine: { extends: 'skylake', cores: 1 } });
  expect(rest.filter((line) => line.includes('write'))).toHaveLength(writes.length);
  expect(pmulab('check', trace)).toMatchObject({ status: 0 });
});

describe('--dry-run', () => {
  const asScript = ([where, address, value]) =>
    typeof where === 'string'
      ? `setpci -s ${where} ${address.toString(16)}.l=${value.toString(16)}`
      : `wrmsr -p ${where} 0x${address.toString(16)} 0x${value.toString(16)}`;

  test.each([
    ['zen5', 'fp_ret_sse_avx_ops.all,r1,r2,r4,r5,r6,msr/irperf/,umc_cas_cmd.rd'],
    ['skylake', 'cycles,branches,UNC_CLOCK.SOCKET,uncore_imc/data_reads/'],
    ['server', 'cycles,UNC_M_CAS_COUNT.RD,UNC_CHA_LLC_LOOKUP.DATA_READ'],
  ])('on %s prints the writes that a run makes, and makes none', async (name, events) => {
    for (const faults of [undefined, ['dirty-start']]) {
      const request = `-e ${events} --duration 4ms`;
      const system = asHost(small[name], { faults });
      const { status, out, err } = pmulab(`stat --machine host --dry-run ${request} -- false`);
      expect([status, err, system.writes, system.list(system.run)]).toEqual([0, [], [], []]);
      expect(system.opens.filter(([, mode]) => mode !== 'read')).toEqual([]);
      let made;
      await stat(small[name], { faults }, request, (machine, { writes }) => ((made = writes), machine.advance('1s')));
      expect(out.filter((line) => !line.startsWith('sleep'))).toEqual(made.map(asScript));
      const [machine, script] = [save('machine.json', JSON.stringify(small[name])), save('dry.sh', out.join('\n'))];
      expect(pmulab(`run --machine ${machine} ${script}`)).toMatchObject({ status: 0, err: [] });
      if (!faults) expect(pmulab(`stat --machine ${machine} --dry-run ${request}`).out).toEqual(out);
    }
  });

  test('predicts what Linux would refuse', () => {
    asHost(small.zen5, { texts: { '/sys/kernel/security/lockdown': '[integrity]' } });
    expect(pmulab('stat --machine host --dry-run -e cycles')).toMatchObject({
      status: 1,
      out: ['sleep 1'],
      err: [expect.stringContaining('locked down')],
    });
  });
});

describe('restore', () => {
  test('with no journal touches nothing', () => {
    const system = asHost(small.zen5);
    expect([pmulab('restore').out, pmulab('restore -j').json]).toEqual([
      ['nothing to restore'],
      [{ restored: 0, 'left-to-others': [], failures: [] }],
    ]);
    expect([system.opens, system.list(system.run)]).toEqual([[], []]);
  });

  test('deletes the lock of a run that was killed before its first write', () => {
    const system = asHost(small.zen5);
    const folder = join(system.run, 'pmulab');
    mkdirSync(folder, 0o755);
    writeFileSync(join(folder, 'lock.boot-0.1.77.500'), '');
    expect([pmulab('restore').status, system.list(folder)]).toEqual([0, []]);
  });

  test('is refused while the run is alive', async () => {
    await stat(small.zen5, {}, '-e cycles --duration 1s', async (machine) => {
      for (const other of ['restore', 'stat --machine host', 'probe -y -o -'])
        expect(await pmulab(other)).toMatchObject({ status: 1, err: [expect.stringContaining('another pmulab run')] });
      machine.advance('1s');
    });
  });
});

test('the commands that look things up get the host, or without access its preset', () => {
  asHost(small.zen5);
  expect(hostSettings()).toMatchObject({ extends: 'zen5', cores: 1, umcs: [0, 1] });
  asHost(small.zen5, { errors: [[/dev/, 'EACCES']] });
  expect(hostSettings()).toEqual({ extends: 'zen5', signature: 0xb00f21 });
  asHost(small.zen5, { errors: [[/dev/, 'EACCES']], texts: { '/proc/cpuinfo': cpuinfo({ family: 21 }) } });
  expect(hostSettings).toThrow('this processor is not supported');
});

test.each(['zen5', 'skylake', 'server'])(
  'on %s, a killed run, its restore and the next run give the checker nothing to object to',
  async (name) => {
    const system = asHost(small[name], { faults: ['dirty-start'] });
    const watching = watch(system.machine);
    const request = 'stat --machine host -C 1 -M ipc,memory_bandwidth_total --duration 5ms';
    const killed = new LinuxHost(system);
    const dead = Object.assign(Object.create(killed.bus), {
      clock: { nowNs: () => system.clock.nowNs(), scheduler: { schedule: () => undefined } },
    });
    openDriver(dead)
      .start({ metrics: 'ipc,memory_bandwidth_total', cpus: [1] })
      .read();
    system.machine.advance('5ms');
    system.texts[`/proc/${process.pid}/stat`] = procStat(process.pid, 5000);
    expect(pmulab('restore').out).toEqual([expect.stringMatching(/^put back [1-9]/)]);
    const next = pmulab(request);
    system.machine.advance('5ms');
    expect((await next).status).toBe(0);
    expect(watching.end().filter(({ severity }) => severity !== 'note')).toEqual([]);
    killed.close();
  },
);

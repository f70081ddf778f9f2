// What a command meets in the guest, and how a run ends.
import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { builtCommand, openFolder } from '../../support/exec';
import { boot, BOOT_TIMEOUT_MS, bootTest, kernel, startBoot } from './support';

jest.setTimeout(BOOT_TIMEOUT_MS);

const outside = openFolder();

/** A working folder with an awkward name, within one that only its owner may enter. */
function workingFolder(name) {
  const cwd = join(outside, name, 'a, b=c\n$d');
  mkdirSync(cwd, { recursive: true });
  chmodSync(join(outside, name), 0o700);
  chmodSync(cwd, 0o777);
  return cwd;
}

bootTest()('streams, words and the status pass unchanged, and only the working folder can be written', () => {
  const cwd = workingFolder('streams');
  const input = randomBytes(300_000);
  const words = ['', 'a b', '$(c);"\'\n,', 'é'];
  writeFileSync(join(outside, 'hosts'), 'seen');
  const script = `
    cat; printf '\\377\\r\\n' >&2
    printf '%s\\0' "$@" "$VALUE" "$PWD" "$(id -u)" "$(stat -c %u words)" "$(cat ${outside}/hosts)" "$(ls /sys/class/net)" > words
    cat /proc/cmdline > command-line; cut -d' ' -f1 /proc/modules > modules
    exec 2> refusals
    touch /var/tmp/pmulab-test-$$; mkdir /dev/again; mount -t 9p -o trans=virtio,rw root /dev/again
    mount -o remount,rw /; touch /var/tmp/pmulab-test-$$
    echo changed > ${outside}/hosts; echo result > /tmp/result
    exit 42`;
  const options = ['--machine', 'zen5', '--append', 'a.b="c,d e"', '--module', 'vsock_diag'];
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    [builtCommand, 'boot', '--kernel', kernel, ...options, '--', 'sh', '-c', `: > words; ${script}`, 'sh', ...words],
    { cwd, input, env: { ...process.env, VALUE: 'x=y\n z' } },
  );
  const text = (name) => readFileSync(join(cwd, name), 'utf8');

  expect(stderr.toString('latin1').replace(/^pmulab: started as root.*\n/, '')).toBe(
    '\xff\r\npmulab: warning: /tmp/result is discarded, as is all that the guest writes outside the working folder\n',
  );
  expect(status).toBe(42);
  expect(stdout.equals(input)).toBe(true);
  expect(text('words').split('\0')).toEqual([...words, 'x=y\n z', cwd, '0', '0', 'seen', 'lo', '']);
  expect(text('command-line')).toMatch(/ a\.b="c,d e"\n$/);
  expect(text('modules').split('\n')).toEqual(expect.arrayContaining(['vsock_diag', 'vsock', 'msr']));
  expect(text('refusals').match(/touch: .*Read-only file system/g)).toHaveLength(2);
  expect(readFileSync(join(outside, 'hosts'), 'utf8')).toBe('seen');
  expect(statSync(join(cwd, 'words')).uid).toBe(process.getuid() === 0 ? 65_534 : process.getuid());
});

/** SIGALRM only wakes QEMU's main thread, as a busy host may at any moment. It is safe once QEMU has its threads. */
async function keepWakingQemu({ pid }) {
  for (; ; await setTimeout(50)) {
    const qemu = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').trim();
    const status = spawnSync('cat', [`/proc/${qemu}/status`]).stdout.toString();
    if (/^Name:\tqemu[^]*Threads:\t[3-9]/.test(status))
      return once(spawn('sh', ['-c', `while kill -ALRM ${qemu}; do :; done`], { stdio: 'ignore' }), 'exit');
  }
}

bootTest('perf')('two runs on two CPUs are the same, and their traces name the functions of Linux', async () => {
  const run = async (name, disturb) => {
    const trace = join(outside, `${name}.jsonl`);
    const command = 'sleep 30; perf stat -x, -e instructions:u,r81d0:u,cycles:u,instructions:k ls /usr >/dev/null';
    const child = startBoot(['--machine', 'skylake', '--cpus', '2', '--trace', trace], command, {
      cwd: workingFolder('same'),
    });
    child.stdin.end('ready from the start');
    const [stderr, [status]] = await Promise.all([text(child.stderr), once(child, 'exit'), disturb?.(child)]);
    const err = stderr
      .replace(/^pmulab: started as root.*\n/, '')
      .trimEnd()
      .split('\n');
    return { status, err, trace: readFileSync(trace, 'utf8') };
  };
  const [first, second] = [await run('first'), await run('second', keepWakingQemu)];
  expect(first.err.map((line) => Number(line.split(',')[0]) > 10_000)).toEqual([true, true, true, true]);
  expect(second).toEqual({ ...first, status: 0 });
  // Linux writes an MSR through an accessor, whose caller is the one to name.
  expect(first.trace).toMatch(/"cpu":1,"address":"0x38f".*"function":"(__)?intel_pmu_(en|dis)able_all/);
  expect(first.trace).toMatch(/"address":"0xe01".*"function":"skl_uncore_msr_init_box \[intel_uncore\]"/);
});

bootTest()('a panic ends the run with status 1 and the end of the log', () => {
  const cwd = workingFolder('panic');
  const { status, stdout, stderr } = boot(
    '--machine skylake --dmesg log',
    'echo before; sleep 1; echo c > /proc/sysrq-trigger',
    { cwd },
  );
  expect({ status, stdout }).toEqual({ status: 1, stdout: 'before\n' });
  expect(stderr).toMatch(/^pmulab: the kernel stopped before the command had finished\. The kernel's log ends:\n/);
  expect(stderr).toMatch(/Kernel panic - not syncing: sysrq triggered crash[^]*sysrq_handle_crash/);
  expect(readFileSync(join(cwd, 'log'), 'utf8')).toMatch(/^\[ +0\.000000\] Linux version [^]*Kernel panic/);
});

bootTest()('late input and a signal reach the command, and SIGKILL leaves nothing behind', async () => {
  const temporary = join(outside, 'temporary');
  mkdirSync(temporary);
  const script = 'trap "echo interrupted" INT; echo ready; read line; echo "$line"; while :; do sleep 1; done';
  const child = startBoot('--machine skylake', script, {
    cwd: workingFolder('signals'),
    env: { ...process.env, TMPDIR: temporary },
  });
  const next = async () => String((await once(child.stdout, 'data'))[0]);
  try {
    expect(await next()).toBe('ready\n');
    child.stdin.write('late\n');
    expect(await next()).toBe('late\n');
    child.kill('SIGINT');
    expect(await next()).toBe('interrupted\n');

    const qemu = `/proc/${readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').trim()}/status`;
    expect(readFileSync(qemu, 'utf8')).toMatch(/^Name:\tqemu[^]*CapEff:\t0+\n[^]*NoNewPrivs:\t1/);
    child.kill('SIGKILL');
    const isRunning = () => existsSync(qemu) && !/State:\tZ/.test(spawnSync('cat', [qemu]).stdout.toString());
    for (let tries = 0; tries < 100 && isRunning(); tries++) await setTimeout(100);
    expect(isRunning()).toBe(false);
    expect(readdirSync(temporary)).toEqual([]);
  } finally {
    child.kill('SIGKILL');
  }
});

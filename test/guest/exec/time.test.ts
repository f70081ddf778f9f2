import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { exec, execTest, openFolder, startExec } from '../../support/exec';
import { built, results } from './programs';

const folder = openFolder();
const skylake = '--machine skylake';

execTest()('every kind of wait takes its time on the model, and ends as it does on Linux', () => {
  expect(results(skylake, [built(folder, 'waits')])).toEqual({
    nanosleep: '0 after 3600000',
    clock_nanosleep: '0 after 3600000',
    'absolute sleep': '0 after 90000',
    'sleep until the past': '0 after 0',
    'bad sleep': 'EINVAL after 0',
    'interrupted sleep': 'EINTR after 100000',
    left: '3500',
    'sleep through an ignored signal': '0 after 3600000',
    poll: '0 after 2500',
    ppoll: '0 after 3600000',
    select: '0 after 20000',
    'select leaves': '0 0 0',
    epoll_wait: '0 after 4000',
    'woken select': '1 after 7000',
    'woken select leaves': '1 13',
    futex: 'ETIMEDOUT after 3600000',
    'changed futex': 'EAGAIN after 0',
    sem_timedwait: 'ETIMEDOUT after 30000',
    sem_clockwait: 'ETIMEDOUT after 40000',
    sigtimedwait: 'EAGAIN after 3600000',
    'alarm left': '30',
    setitimer: '4 after 7000',
    'timer left': '500',
    'timer signal': '42 after 500000',
    'timer thread': '43 after 8000',
    timerfd: '1 after 5000',
    'timerfd missed': '3 after 0',
    'timerfd poll': '1 after 5000',
    'timerfd stopped': 'EAGAIN after 0',
    clocks: '1000 1000 1000 1000',
  });
});

execTest()('a loop that waits for a clock ends on time, and time stands still while any thread can run', () => {
  const found = results(skylake, [built(folder, 'spins')]);
  const wanted = { clock: 200_000, tsc: 100_000, register: 50_000, 'busy loop': 20_000, flag: 10_000, yield: 10_000 };
  for (const [name, us] of Object.entries(wanted)) {
    expect([name, Number(found[name]) >= us]).toEqual([name, true]);
    expect([name, Number(found[name]) < us * 1.02]).toEqual([name, true]);
  }
  expect(found).toMatchObject({ relay: '0', 'readings differ': '1 1' });
});

execTest('rdmsr')('the sleeps of a script add up exactly, side by side too', () => {
  const script = `
    rdmsr -u 0x10; start=$(date +%s)
    sleep 3600; rdmsr -u 0x10
    (sleep 2; echo second) & (sleep 1; echo first) & sleep 0.25; wait; rdmsr -u 0x10
    timeout 5 sleep 100; echo $?
    echo $(($(date +%s) - start)); cut -d ' ' -f 1 /proc/uptime`;
  const tscAt = (seconds) => String(seconds * 4e9);
  expect(exec(skylake, ['bash', '-c', script]).out).toEqual([
    ...['0', tscAt(3600), 'first', 'second', tscAt(3602)],
    ...['124', '3607', '4607.00'],
  ]);
});

execTest()('a program that only computes is still timed out', () => {
  expect(exec(skylake, ['timeout', '0.05', 'sh', '-c', 'while :; do :; done']).status).toBe(124);
});

execTest()("Node's timers and clocks follow the model", () => {
  const program = `
    const start = performance.now();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 3_600_000);
    setTimeout(() => console.log(Math.round((performance.now() - start) / 100), require('os').cpus().length), 60_000);`;
  expect(exec(skylake, [process.execPath, '-e', program]).out).toEqual(['36600 8']);
});

execTest('rdmsr')('with --real-time, sleeps are real and the model keeps up', () => {
  const before = process.hrtime.bigint();
  const { out } = exec(`${skylake} --real-time`, 'rdmsr -u 0x10; sleep 1.5; rdmsr -u 0x10');
  const hostSeconds = Number(process.hrtime.bigint() - before) / 1e9;
  const modelSeconds = (Number(out[1]) - Number(out[0])) / 4e9;
  expect(modelSeconds).toBeGreaterThan(1.5);
  expect(modelSeconds).toBeLessThan(hostSeconds);
});

execTest()('time passes no faster than real time while a task waits for standard input', async () => {
  const child = startExec(skylake, 'echo ready; timeout 3600 grep -q late');
  const closed = once(child, 'close');
  await once(child.stdout, 'data');
  await setTimeout(500);
  child.stdin.end('late\n');
  expect(await closed).toEqual([0, null]);
});

execTest()('the clock waits for a sleeping thread that a signal has woken', () => {
  expect(results(skylake, [built(folder, 'sleepers')])).toEqual({
    'to the thread': '0',
    'to the process': '0',
    'from a file': '0',
  });
});

execTest()("the nanosecond of a parent's look at the clock passes only once its child has run", () => {
  expect(results(skylake, [built(folder, 'parent')])).toEqual({
    child: '0',
    parent: '1',
    'beside an endless child': '2',
  });
});

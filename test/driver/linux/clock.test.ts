import { interval, take } from 'rxjs';
import { HostClock, nodeTimers } from '../../../driver/linux/clock';

/** Node's timers, which come `errorMs` late, and a pause that may end early. */
function rig({ errorMs = 0, longestPauseMs = Infinity } = {}) {
  let [nowNs, waiting] = [5_000_000n, undefined];
  const [asked, paused, ran] = [[], [], []];
  const pass = (ms) => (nowNs += BigInt(Math.round(ms * 1e6)));
  const clock = new HostClock({
    nowNs: () => nowNs,
    pause: (ms) => paused.push(ms) && pass(Math.min(ms, longestPauseMs)),
    later(action, ms) {
      expect(waiting).toBeUndefined();
      const own = (waiting = { action, ms });
      return () => waiting === own && (waiting = undefined);
    },
  });
  const flush = () => {
    while (waiting) {
      const { action, ms } = waiting;
      waiting = undefined;
      asked.push(ms);
      if (ms > 0) pass(ms + errorMs);
      if (asked.length > 20) throw new Error('it never sleeps');
      action();
    }
  };
  const at = (name, ms) => clock.scheduler.schedule(() => ran.push([name, Number(nowNs - 5_000_000n) / 1e6]), ms);
  return { clock, flush, at, asked, paused, ran };
}

test.each([-0.9, 0, 0.9])("timers keep their time and order when Node's are %d ms out", (errorMs) => {
  const { at, flush, ran, paused } = rig({ errorMs });
  Object.entries({ c: 10.25, a: 0.5, d: 10.25, b: 10.125, e: 1000, now: 0 }).forEach(([name, ms]) => at(name, ms));
  flush();
  expect(ran).toEqual(Object.entries({ now: 0, a: 0.5, b: 10.125, c: 10.25, d: 10.25, e: 1000 }));
  expect(Math.max(...paused)).toBeLessThanOrEqual(2);
  expect(Math.min(...paused)).toBeGreaterThan(0);
});

test('a pause that ends early is taken up again', () => {
  const { at, flush, ran } = rig({ longestPauseMs: 0.25 });
  at('a', 2);
  flush();
  expect(ran).toEqual([['a', 2]]);
});

test('a timer longer than Node allows is waited for in parts', () => {
  const { at, flush, ran, asked } = rig();
  at('a', 3e9);
  flush();
  expect([ran, asked]).toEqual([[['a', 3e9]], [2 ** 31 - 1, 3e9 - 2 ** 31 - 1]]);
});

test('a cancelled timer neither runs nor keeps Node waiting', () => {
  const { at, flush, ran, asked } = rig();
  const [first, , last] = [at('a', 5), at('b', 10), at('c', 20)];
  first.unsubscribe();
  last.unsubscribe();
  flush();
  expect([ran, asked]).toEqual([[['b', 10]], [8]]);
});

test("it serves rxjs's operators", () => {
  const { clock, flush } = rig();
  const times = [];
  interval(1.5, clock.scheduler)
    .pipe(take(3))
    .subscribe(() => times.push(clock.scheduler.now()));
  flush();
  expect(times).toEqual([6.5, 8, 9.5]);
});

test("Node's timers call back, at once for no delay, unless they are cancelled", async () => {
  const ran = [];
  for (const ms of [0, 1]) nodeTimers.later(() => ran.push('cancelled'), ms)();
  const set = jest.spyOn(globalThis, 'setTimeout');
  nodeTimers.later(() => ran.push('soon'), 0);
  await new Promise((resolve) => nodeTimers.later(resolve, 5));
  await new Promise(setImmediate);
  expect([ran, set.mock.calls.map(([, ms]) => ms)]).toEqual([['soon'], [5]]);
  set.mockRestore();
});

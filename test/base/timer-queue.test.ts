import fc from 'fast-check';
import { TimerQueue } from '../../base/timer-queue';

function drain(queue) {
  for (let next; (next = queue.earliest());) next.fire();
}

test('timers fire by deadline, equal ones in the order in which they were set, and cancelled ones never', () => {
  const timers = fc.array(fc.record({ due: fc.integer({ min: 0, max: 9 }), isCancelled: fc.boolean() }), {
    maxLength: 3000,
    size: 'max',
  });
  fc.assert(
    fc.property(timers, (given) => {
      const [queue, fired] = [new TimerQueue(), []];
      given.forEach(({ due, isCancelled }, index) => {
        const timer = queue.at(BigInt(due), () => fired.push(index));
        if (isCancelled) timer.cancel();
      });
      drain(queue);
      const kept = [...given.keys()].filter((index) => !given[index].isCancelled);
      expect(fired).toEqual(kept.sort((a, b) => given[a].due - given[b].due));
    }),
    { seed: 1, numRuns: 10 },
  );
});

test('a timer that is fired ahead of its turn does not fire again', () => {
  const [queue, fired] = [new TimerQueue(), []];
  const [, second] = ['a', 'b', 'c'].map((name, due) => queue.at(BigInt(due), () => fired.push(name)));
  second.fire();
  drain(queue);
  expect(fired).toEqual(['b', 'a', 'c']);
});

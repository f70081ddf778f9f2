// What the PMU test of kvm-unit-tests demands of an AMD core, with a workload in place of its loop.
import { raisesGp } from '../../support/faults';
import { ONES, upTo } from '../../support/numbers';
import { rig, WRAP } from './rig';

const [STATUS, CLEAR] = [0xc0000300, 0xc0000302];

/** A million rounds of ten instructions and one branch. */
const loop = { ipc: 2, branches: { share: 0.1, mispredicted: 0.001 } };
const LOOP_CYCLES = 5_000_000;
const events = [
  { control: 0x430076n, count: 5_000_000n },
  { control: 0x4300c0n, count: 10_000_000n },
  { control: 0x4300c2n, count: 1_000_000n },
  { control: 0x4300c3n, count: 1000n },
];

test('RDPMC faults on index 64, and on bit 31 (modelling choice)', () => {
  const { machine } = rig();
  expect([64, 0x8000_0000].map((index) => raisesGp(() => machine.rdpmc(0, index)))).toEqual([true, true]);
});

describe.each([
  ['current', upTo(6).map((n) => ({ n, control: 0xc0010200 + 2 * n, counter: 0xc0010201 + 2 * n }))],
  ['legacy', upTo(4).map((n) => ({ n, control: 0xc0010000 + n, counter: 0xc0010004 + n }))],
])('through the %s addresses', (_name, counters) => {
  test('all counters run at once, and each counts cycles, instructions, branches and misses', () => {
    const { read, run, write } = rig(loop);
    for (const round of upTo(4)) {
      const eventOn = (n) => events[(n + round) % 4];
      for (const { n, control, counter } of counters) {
        write(counter, 0n);
        write(control, eventOn(n).control);
      }
      run(LOOP_CYCLES);
      expect(counters.map(({ counter }) => read(counter))).toEqual(counters.map(({ n }) => eventOn(n).count));
    }
  });

  describe.each(counters)('counter $n', ({ n, control, counter }) => {
    const bit = 1n << BigInt(n);

    test('gives RDPMC what was written, cut to its width', () => {
      const { machine, write } = rig();
      write(counter, 0xff01_2345_6789n);
      expect(machine.rdpmc(0, n)).toBe(0xff01_2345_6789n);
    });

    test.each([
      ['without', 0x4300c0n, []],
      ['with', 0x5300c0n, [0]],
    ])('%s Int, wraps, sets a status bit that clears, and interrupts only if asked', (_name, value, interrupts) => {
      const { pmis, read, run, write } = rig(loop);
      write(counter, BigInt.asUintN(64, 1n - 10_000_000n));
      write(control, value);
      run(LOOP_CYCLES);
      expect([read(counter), read(STATUS), pmis]).toEqual([1n, bit, interrupts]);
      write(CLEAR, read(STATUS));
      expect(read(STATUS)).toBe(0n);
    });

    test('counts fewer than the instructions under a threshold of 2', () => {
      const { read, run, write } = rig(loop);
      write(control, 0x024300c0n);
      run(LOOP_CYCLES);
      expect(read(counter)).toBe(5_000_000n);
    });

    test('takes 0 and all ones while it runs', () => {
      const { read, run, write } = rig(loop);
      write(control, 0x4300c0n);
      run(LOOP_CYCLES);
      write(counter, 0n);
      run(10);
      expect([read(counter), read(STATUS)]).toEqual([20n, 0n]);
      write(counter, ONES);
      run(10);
      expect([read(counter), read(STATUS)]).toEqual([19n, bit]);
    });

    test('overflows on reaching exactly 0', () => {
      const { read, run, write } = rig(loop);
      write(counter, WRAP - 22n);
      write(control, 0x4300c0n);
      run(11);
      expect([read(counter), read(STATUS)]).toEqual([0n, bit]);
    });
  });
});

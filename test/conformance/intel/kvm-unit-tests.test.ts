// What the PMU test of kvm-unit-tests demands of an Intel core, with a workload in place of its loop. Its demands on
// RDPMC, on the width of writes and on IN_TX are met in address-map.test.ts and core-control.test.ts.
import { upTo } from '../../support/numbers';
import { APIC_ENTRY, bit, CLEAR, FIXED, FIXED_CTRL, GLOBAL_CTRL, parts, rig, SELECT, STATUS } from './rig';

/** A million rounds of ten instructions, with one branch and one load from a new line. */
const LOOP_CYCLES = 5_000_000;
const rates = { instructions: 2, branches: 0.2, 'cache-references': 0.2, 'cache-misses': 0.1, 'branch-misses': 0.001 };
/** In the order of the bits of CPUID that mark them unavailable. */
const events = [
  { control: 0x43003cn, least: 5_000_000n },
  { control: 0x4300c0n, least: 10_000_000n },
  { control: 0x43013cn, least: 1n, most: 5_000_000n },
  { control: 0x434f2en, least: 1_000_000n },
  { control: 0x43412en, least: 500_000n },
  { control: 0x4300c4n, least: 1_000_000n },
  { control: 0x4300c5n, least: 5000n },
];

describe.each(parts)('$title', (part) => {
  const general = upTo(part.counters);
  const start = () => rig(part, { events: rates });

  test('all counters run at once, and each general one counts every available event', () => {
    const { read, run, write } = start();
    const available = events.filter((_, n) => !((part.ebx >> n) & 1));
    write(FIXED_CTRL, 0x333n);
    for (const round of upTo(available.length)) {
      const eventOn = (n) => available[(n + round) % available.length];
      general.forEach((n) => (write(0xc1 + n, 0n), write(SELECT + n, eventOn(n).control)));
      upTo(3).forEach((n) => write(FIXED + n, 0n));
      write(GLOBAL_CTRL, 0x7_0000_0000n | (bit(part.counters) - 1n));
      run(LOOP_CYCLES);
      write(GLOBAL_CTRL, 0n);
      run(1000);
      const found = general.map((n) => ({ n, ...eventOn(n), count: read(0xc1 + n) }));
      expect(found.filter(({ count, least, most = least }) => count < least || count > most)).toEqual([]);
      expect(upTo(3).map((n) => read(FIXED + n))).toEqual([10_000_000n, 5_000_000n, 5_000_000n]);
    }
  });

  test('fixed counter 0 wraps, ends at 1 and sets bit 32', () => {
    const { read, run, write } = start();
    write(FIXED, part.wrap + 1n - 10_000_000n);
    write(FIXED_CTRL, 3n);
    write(GLOBAL_CTRL, bit(32));
    run(LOOP_CYCLES);
    expect([read(FIXED), read(STATUS)]).toEqual([1n, bit(32)]);
  });

  test('a threshold of 2 counts fewer than the instructions', () => {
    expect(start().count(0x024300c0n, LOOP_CYCLES)).toBe(5_000_000n);
  });

  describe.each(part.fullWidth ? ['0xc1', '0x4c1'] : ['0xc1'])('through %s', (text) => {
    const base = Number(text);

    test('each counter wraps, sets a status bit that clears, and interrupts only if asked', () => {
      const { pmis, read, run, write } = start();
      for (const n of general) {
        for (const control of [0x4300c0n, 0x5300c0n]) {
          write(base + n, part.wrap + 1n - 10_000_000n);
          write(SELECT + n, control);
          run(LOOP_CYCLES);
          write(SELECT + n, 0n);
          expect([read(base + n), read(STATUS), pmis.splice(0)]).toEqual([1n, bit(n), control & bit(20) ? [0] : []]);
          write(CLEAR, read(STATUS));
          write(APIC_ENTRY, 0x400n);
          expect(read(STATUS)).toBe(0n);
        }
      }
    });

    test('a running counter takes 0 and all ones, and overflows on reaching exactly 0', () => {
      const { read, run, write } = start();
      write(SELECT, 0x4300c0n);
      run(LOOP_CYCLES);
      const after = (value, cycles) => (write(CLEAR, 1n), write(base, value), run(cycles), [read(base), read(STATUS)]);
      expect(after(0n, 10)).toEqual([20n, 0n]);
      expect(after(part.wrap - 1n, 10)).toEqual([19n, 1n]);
      expect(after(part.wrap - 22n, 11)).toEqual([0n, 1n]);
    });
  });
});

import { ONES, upTo } from '../../support/numbers';
import { rig, WRAP } from './rig';

const [STATUS, GLOBAL, CLEAR, SET] = [0xc0000300, 0xc0000301, 0xc0000302, 0xc0000303];
const [CTL0, CTR0, CTL1, CTR1] = [0xc0010200, 0xc0010201, 0xc0010202, 0xc0010203];
const [DEBUGCTL, APIC_ENTRY] = [0x1d9, 0x834];
const FROZEN = 1n << 59n;

/** Counter 0 overflows in 100 cycles, while counter 1 counts them. */
function armed(control) {
  const pmu = rig({ ipc: 1 });
  pmu.write(CTR0, WRAP - 100n);
  pmu.write(CTL0, control);
  pmu.write(CTL1, 0x430076n);
  return pmu;
}

describe('global registers', () => {
  test('reset values', () => {
    const { read } = rig();
    expect([STATUS, GLOBAL, DEBUGCTL].map((address) => read(address))).toEqual([0n, 0x3fn, 0n]);
  });

  test('each thread has its own', () => {
    const { read, write } = rig();
    write(GLOBAL, 1n);
    write(SET, 2n);
    write(DEBUGCTL, 0x1800n);
    expect([GLOBAL, STATUS, DEBUGCTL].map((address) => read(address))).toEqual([1n, 2n, 0x1800n]);
    expect([GLOBAL, STATUS, DEBUGCTL].map((address) => read(address, 16))).toEqual([0x3fn, 0n, 0n]);
  });

  test('a write to Status is ignored', () => {
    const { read, write } = rig();
    write(SET, 0x5n);
    for (const value of [0n, ONES]) {
      write(STATUS, value);
      expect(read(STATUS)).toBe(0x5n);
    }
  });

  test('GlobalCtl drops reserved bits', () => {
    const { read, write } = rig();
    write(GLOBAL, ONES - 1n);
    expect(read(GLOBAL)).toBe(0x3en);
  });

  test('Set and Clr act on the bits written as 1, and accept all ones', () => {
    const { read, write } = rig();
    write(SET, ONES);
    write(SET, 0n);
    expect(read(STATUS)).toBe(0x0c00_0000_0000_003fn);
    write(CLEAR, 0x0400_0000_0000_0005n);
    expect(read(STATUS)).toBe(0x0800_0000_0000_003an);
    write(CLEAR, ONES);
    expect(read(STATUS)).toBe(0n);
  });

  test('Set and Clr read as 0 (modelling choice)', () => {
    const { read, write } = rig();
    write(SET, 3n);
    write(CLEAR, 1n);
    expect([read(SET), read(CLEAR)]).toEqual([0n, 0n]);
  });

  test.each(upTo(6))('GlobalCtl bit %d runs that counter alone', (n) => {
    const { read, run, write } = rig({ ipc: 1 });
    for (const index of upTo(6)) write(CTL0 + 2 * index, 0x4300c0n);
    write(GLOBAL, 0n);
    run(7);
    write(GLOBAL, 1 << n);
    run(10);
    expect(upTo(6).map((index) => read(CTR0 + 2 * index))).toEqual(upTo(6).map((index) => (index === n ? 10n : 0n)));
  });

  test('they do not govern L3, fabric or UMC counters', () => {
    const events = { 'l3_lookup_state.l3_miss': 1, local_socket_read_data_beats_dram_0: 1 };
    const { count, write } = rig({ events });
    for (const cpu of upTo(32)) {
      write(GLOBAL, 0n, cpu);
      write(SET, FROZEN, cpu);
    }
    expect(count(0xc0010230, 0x0300c0000040ff04n)).toBe(1000n);
    expect(count(0xc0010240, 0x0f40fe1fn)).toBe(1000n);
    expect(count(0xc0010800, 0x80000000n)).toBe(1000n);
  });

  test('an overflow bit set by software neither interrupts nor freezes', () => {
    const { pmis, read, run, write } = armed(0x5300c0n);
    write(DEBUGCTL, 0x1000n);
    write(SET, 1n);
    run(10);
    expect([pmis, read(STATUS), read(CTR1)]).toEqual([[], 1n, 10n]);
  });

  test.each([
    ['bit 59 freezes the counters until it is cleared', FROZEN, 5n],
    ['bit 58 does not freeze the counters', 1n << 58n, 15n],
  ])('setting %s', (_name, bit, expected) => {
    const { read, run, write } = armed(0x4300c0n);
    write(SET, bit);
    run(10);
    write(CLEAR, bit);
    run(5);
    expect(read(CTR1)).toBe(expected);
  });
});

describe('overflow', () => {
  test.each([
    ['without', 0x4300c0n, []],
    ['with', 0x5300c0n, [0]],
  ])('%s Int, a preload of 2^48 - N overflows at event N and carries on', (_name, control, interrupts) => {
    const { machine, pmis, read, run } = armed(control);
    run(99);
    expect([read(CTR0), read(STATUS), pmis]).toEqual([WRAP - 1n, 0n, []]);
    run(1);
    expect([read(CTR0), read(STATUS), pmis]).toEqual([0n, 1n, interrupts]);
    run(50);
    expect([read(CTR0), read(STATUS), pmis]).toEqual([50n, 1n, interrupts]);
    expect(machine.trueCountAt(0, CTR0)).toBe(150n);
  });

  test('the status bit outlives a reload and a stop, even if nobody looked before', () => {
    const { read, run, write } = armed(0x4300c0n);
    run(200);
    write(CTR0, 0n);
    write(CTL0, 0n);
    expect(read(STATUS)).toBe(1n);
    write(CLEAR, 1n);
    expect(read(STATUS)).toBe(0n);
  });

  test('the interrupt goes to the thread that overflowed', () => {
    const { pmis, run, write } = rig({ ipc: 1 });
    write(CTR0, WRAP - 1n, 21);
    write(CTL0, 0x5300c0n, 21);
    run(5);
    expect(pmis).toEqual([21]);
  });

  test('a masked APIC entry holds back the interrupt, but not the status bit', () => {
    const { pmis, read, run, write } = armed(0x5300c0n);
    write(APIC_ENTRY, read(APIC_ENTRY) | 0x10000n);
    run(200);
    expect([pmis, read(STATUS)]).toEqual([[], 1n]);
  });

  test('delivery leaves the APIC entry unmasked', () => {
    const { pmis, read, run, write } = armed(0x5300c0n);
    run(100);
    expect(read(APIC_ENTRY) & 0x10000n).toBe(0n);
    write(CLEAR, 1n);
    write(CTR0, WRAP - 100n);
    run(100);
    expect(pmis).toEqual([0, 0]);
  });

  test('the interrupt is not late (modelling choice)', () => {
    const { machine, read, run } = armed(0x5300c0n);
    const seen = [];
    machine.bus.pmi.subscribe(() => seen.push(read(CTR1)));
    run(1000);
    expect(seen).toEqual([100n]);
  });

  test('DebugCtl bit 12 stops every counter at an interrupting overflow, until bit 59 is cleared', () => {
    const { read, run, write } = armed(0x5300c0n);
    write(DEBUGCTL, 0x1000n);
    run(1000);
    expect([read(STATUS), read(CTR0), read(CTR1), read(GLOBAL)]).toEqual([FROZEN | 1n, 0n, 100n, 0x3fn]);
    write(CLEAR, FROZEN);
    run(7);
    expect([read(CTR0), read(CTR1)]).toEqual([7n, 107n]);
  });

  test('DebugCtl bit 12 ignores an overflow without Int', () => {
    const { read, run, write } = armed(0x4300c0n);
    write(DEBUGCTL, 0x1000n);
    run(1000);
    expect([read(STATUS), read(CTR1)]).toEqual([1n, 1000n]);
  });

  test('DebugCtl bit 11 reports frozen branch records and leaves the counters running', () => {
    const { read, run, write } = armed(0x5300c0n);
    write(DEBUGCTL, 0x800n);
    run(1000);
    expect([read(STATUS), read(CTR1)]).toEqual([(1n << 58n) | 1n, 1000n]);
  });

  test("bit 47 stays set through Linux's longest period, and clears at its end", () => {
    const { pmis, read, run, write } = armed(0x5300c0n);
    const period = (1n << 47n) - 1n;
    write(CTR0, WRAP - period);
    run(period - 1n);
    expect([read(CTR0) >> 47n, pmis]).toEqual([1n, []]);
    run(1);
    expect([read(CTR0) >> 47n, pmis]).toEqual([0n, [0]]);
  });

  test.each([
    ['L3', 0xc0010230, 0x0300c0000050ff04n],
    ['fabric', 0xc0010240, 0x0f50fe1fn],
  ])('%s counters wrap at 48 bits in silence, even with bit 20 set', (_unit, address, control) => {
    const events = { 'l3_lookup_state.l3_miss': 1, local_socket_read_data_beats_dram_0: 1 };
    const { pmis, read, run, write } = rig({ events });
    write(address + 1, WRAP - 10n);
    write(address, control);
    run(100);
    expect([read(address + 1), read(STATUS), pmis]).toEqual([90n, 0n, []]);
  });
});

import {
  APIC_ENTRY,
  bit,
  CLEAR,
  DEBUGCTL,
  FIXED,
  FIXED_CTRL,
  GLOBAL_CTRL,
  parts,
  PMC,
  rig,
  SELECT,
  SET,
  STATUS,
} from './rig';

const MASKED = 0x10000n;

/** Counter 0 overflows after ten cycles. Counter 1 and fixed counter 1 count cycles beside it. */
function armed(part, { control = 0x53003cn, debug = 0n } = {}) {
  const machine = rig(part, { ipc: 1 });
  const { write } = machine;
  write(DEBUGCTL, debug);
  write(PMC, 0xffff_fff6n);
  write(SELECT, control);
  write(SELECT + 1, 0x43003cn);
  write(FIXED_CTRL, 0x30n);
  write(GLOBAL_CTRL, 0x2_0000_0003n);
  return { ...machine, counts: () => [PMC, PMC + 1, FIXED + 1].map((address) => machine.read(address)) };
}

describe.each(parts)('$title', (part) => {
  test('the wrap sets a status bit, which stays until a 1 clears it', () => {
    const { pmis, read, run, write } = armed(part, { control: 0x43003cn });
    run(9);
    expect([read(PMC), read(STATUS)]).toEqual([part.wrap - 1n, 0n]);
    run(1);
    expect([read(PMC), read(STATUS), read(STATUS, 1)]).toEqual([0n, 1n, 0n]);
    run(5);
    expect(read(PMC)).toBe(5n);
    write(PMC, 0n);
    write(SELECT, 0n);
    write(CLEAR, 0x7_0000_0002n);
    expect([read(STATUS), read(CLEAR), pmis]).toEqual([1n, 0n, []]);
    write(CLEAR, 1n);
    expect(read(STATUS)).toBe(0n);
  });

  test('a counter wraps at its width and no sooner', () => {
    const { read, run, write } = rig(part, { ipc: 1 });
    write(SELECT, 0x43003cn);
    run(part.wrap - 1n);
    expect([read(PMC), read(STATUS)]).toEqual([part.wrap - 1n, 0n]);
    run(8);
    expect([read(PMC), read(STATUS)]).toEqual([7n, 1n]);
  });

  test('delivery masks the APIC entry, and an overflow while masked is lost (modelling choice)', () => {
    const { pmis, read, run, write } = armed(part);
    const overflowAgain = () => (write(CLEAR, 1n), write(PMC, 0xffff_ffffn), run(1));
    run(10);
    expect([pmis, read(APIC_ENTRY) & MASKED, read(APIC_ENTRY, 1) & MASKED]).toEqual([[0], MASKED, 0n]);
    overflowAgain();
    write(APIC_ENTRY, 0x400n);
    run(100);
    expect([pmis, read(STATUS)]).toEqual([[0], 1n]);
    overflowAgain();
    expect(pmis).toEqual([0, 0]);
  });

  test.each([0, 1, 2])('fixed counter %i interrupts its own CPU, and only with its own PMI bit', (n) => {
    const { pmis, read, run, write } = rig(part, { ipc: 1 });
    const own = 0x8n << BigInt(4 * n);
    for (const [cpu, control] of [
      [0, 0xbbbn ^ own],
      [1, 0x333n | own],
    ]) {
      write(FIXED + n, part.wrap - 3n, cpu);
      write(FIXED_CTRL, control, cpu);
      write(GLOBAL_CTRL, 0x7_0000_0000n, cpu);
    }
    run(5);
    expect([pmis, read(STATUS), read(STATUS, 1), read(FIXED + n)]).toEqual([[1], bit(32 + n), bit(32 + n), 2n]);
  });

  test('two overflows in one cycle are one interrupt that shows both', () => {
    const { machine, read, run, write } = armed(part);
    const seen = [];
    machine.bus.pmi.subscribe(() => seen.push(read(STATUS)));
    write(FIXED + 1, part.wrap - 10n);
    write(FIXED_CTRL, 0xb0n);
    run(20);
    expect(seen).toEqual([0x2_0000_0001n]);
  });

  test.each([
    ['without the freeze bits', { debug: 1n }],
    ['for a counter that does not interrupt', { debug: 0x1801n, control: 0x43003cn }],
  ])('nothing freezes %s', (_name, options) => {
    const { counts, read, run } = armed(part, options);
    run(25);
    expect([counts(), read(STATUS), read(DEBUGCTL)]).toEqual([[15n, 25n, 25n], 1n, options.debug]);
  });
});

describe.each(parts.filter(({ version }) => version < 4))('the legacy freeze on $title', (part) => {
  test('clears GLOBAL_CTRL, and lasts until that is written again', () => {
    const { counts, read, run, write } = armed(part, { debug: 0x1000n });
    run(25);
    expect([counts(), read(STATUS), read(GLOBAL_CTRL)]).toEqual([[0n, 10n, 10n], 1n, 0n]);
    expect(read(GLOBAL_CTRL, 1)).toBe(bit(part.counters) - 1n);
    write(CLEAR, 1n);
    run(5);
    write(GLOBAL_CTRL, 0x2_0000_0003n);
    run(7);
    expect(counts()).toEqual([7n, 17n, 17n]);
  });

  test('of the LBRs clears DEBUGCTL bit 0', () => {
    const { counts, read, run } = armed(part, { debug: 0x801n });
    run(25);
    expect([counts(), read(STATUS), read(DEBUGCTL)]).toEqual([[15n, 25n, 25n], 1n, 0x800n]);
  });
});

describe.each(parts.filter(({ version }) => version === 4))('the streamlined freeze on $title', (part) => {
  test('sets status bit 59, leaves GLOBAL_CTRL, and lasts until that bit is cleared', () => {
    const { counts, read, run, write } = armed(part, { debug: 0x1000n });
    run(25);
    expect([counts(), read(STATUS), read(GLOBAL_CTRL)]).toEqual([[0n, 10n, 10n], bit(59) | 1n, 0x2_0000_0003n]);
    write(CLEAR, 1n);
    write(GLOBAL_CTRL, 0x2_0000_0003n);
    run(5);
    write(CLEAR, bit(59));
    run(7);
    expect(counts()).toEqual([7n, 17n, 17n]);
  });

  test('of the LBRs sets status bit 58', () => {
    const { counts, read, run } = armed(part, { debug: 0x801n });
    run(25);
    expect([counts(), read(STATUS), read(DEBUGCTL)]).toEqual([[15n, 25n, 25n], bit(58) | 1n, 0x801n]);
  });

  test('STATUS_SET adds bits, can freeze, and raises no interrupt (modelling choice)', () => {
    const { counts, pmis, read, run, write } = armed(part);
    write(SET, 0x4000_0004_0000_0001n);
    run(3);
    write(SET, bit(59));
    run(50);
    expect([read(STATUS), counts().slice(1), pmis]).toEqual([0x4800_0004_0000_0001n, [3n, 3n], []]);
  });
});

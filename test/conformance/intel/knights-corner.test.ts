import { raisesGp } from '../../support/faults';
import { upTo } from '../../support/numbers';
import { bit, rig } from './rig';

describe.each([true, false])('Knights Corner with smt: %s', (smt) => {
  const start = (workload = { ipc: 1 }) => rig({ name: 'knc', smt }, workload);

  test('is family 0x0B, with no leaf 0xA and none of the usual registers', () => {
    const { exists, machine } = start();
    expect(machine.bus.cpuid(0, 1, 0).eax & 0xfff0ff0).toBe(0xb10);
    expect(machine.bus.cpuid(0, 0, 0).eax).toBeLessThan(0xa);
    expect(machine.bus.onlineCpus()).toHaveLength(smt ? 8 : 2);
    expect([0xc1, 0x4c1, 0x186, 0x309, 0x38d, 0x38e, 0x38f, 0x390, 0x391, 0x345, 0x1a6].filter(exists)).toEqual([]);
    expect(
      upTo(16)
        .map((n) => 0x20 + n)
        .filter(exists),
    ).toEqual([0x20, 0x21, 0x28, 0x29, 0x2c, 0x2d, 0x2e, 0x2f]);
  });

  test('starts at 0, and faults on reserved bits and on a write to the status (modelling choice)', () => {
    const { accepted, read, write } = start();
    expect([0x20, 0x21, 0x28, 0x29, 0x2c, 0x2d, 0x2f].filter((address) => read(address) !== 0n)).toEqual([]);
    expect([0x28, 0x29, 0x2e, 0x2f].map(accepted)).toEqual([0xffff_ffffn, 0xffff_ffffn, 3n, 3n]);
    expect(raisesGp(() => write(0x2d, 0n))).toBe(true);
  });

  test.each([0, 1])('counter %i has its own event codes, and needs its global bit', (n) => {
    const { read, run, write } = start({
      events: { instructions: [2, 0, 1, 0], branches: 0.25, 'branch-misses': 0.01 },
    });
    const count = (control) => (write(0x20 + n, 0n), write(0x28 + n, control), run(1000), read(0x20 + n));
    write(0x2f, bit(1 - n));
    expect(count(0x43002an)).toBe(0n);
    write(0x2f, bit(n));
    const controls = [0x43002an, 0x430016n, 0x430012n, 0x43002bn, 0x420016n, 0x02430016n, 0x01c30016n, 0x030016n];
    expect(controls.map(count)).toEqual([1000n, 750n, 250n, 10n, 0n, 250n, 500n, 0n]);
    expect(read(0x28 + n, 1)).toBe(0n);
  });

  test.each([0, 1])('counter %i takes 40 bits, wraps there and interrupts', (n) => {
    const { machine, pmis, read, run, write } = start();
    write(0x20 + n, 0x80_0000_0001n);
    write(0x28 + n, 0x53002an);
    write(0x2f, 3n);
    run(0x7f_ffff_fffen);
    expect([read(0x20 + n), machine.rdpmc(0, n), pmis]).toEqual([0xff_ffff_ffffn, 0xff_ffff_ffffn, []]);
    run(3);
    expect([read(0x20 + n), read(0x2d), pmis]).toEqual([2n, bit(n), [0]]);
    write(0x2e, bit(n));
    expect(read(0x2d)).toBe(0n);
  });

  test("takes LIKWID's writes to the SPFLT control, which gate nothing (modelling choice)", () => {
    const { read, run, write } = start();
    write(0x28, 0x43002an);
    write(0x2f, 1n);
    for (const value of [bit(63) | 3n, 0n]) {
      write(0x2c, value);
      run(10);
    }
    expect(read(0x20)).toBe(20n);
  });
});

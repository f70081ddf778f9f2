import { codeOf, faulty, interruptsOf, TOP } from './support';

const gainOf = (machine, cpu, address) => {
  const before = machine.bus.readMsr(cpu, address);
  machine.advance({ cycles: 100_000n });
  return machine.bus.readMsr(cpu, address) - before;
};

test('tfa-pmc3 corrupts only counter 3, until transactions are made to abort', () => {
  const machine = faulty('skylake', ['tfa-pmc3']);
  expect(machine.bus.cpuid(0, 7).edx & (1 << 13)).not.toBe(0);
  for (const control of [0x188, 0x189]) machine.bus.writeMsr(0, control, 0x4300c0n);
  expect(gainOf(machine, 0, 0xc3)).toBe(100_000n);
  expect(gainOf(machine, 0, 0xc4)).toBeGreaterThan(100_000n);
  machine.bus.writeMsr(0, 0x10f, 1n);
  expect(gainOf(machine, 0, 0xc4)).toBe(100_000n);
});

test('without that microcode there is neither the CPUID bit nor the MSR', () => {
  const { bus } = faulty('skylake', []);
  expect([bus.cpuid(0, 7).edx & (1 << 13), codeOf(() => bus.readMsr(0, 0x10f))]).toEqual([0, 'EIO']);
});

test("ht-leak reaches the sibling's counter of the same number, while the leaking event runs", () => {
  const machine = faulty('haswell', ['ht-leak'], { workload: 'mixed' });
  for (const [cpu, control] of [
    [4, 0x186],
    [4, 0x187],
    [1, 0x186],
  ])
    machine.bus.writeMsr(cpu, control, 0x4320ccn);
  expect(gainOf(machine, 4, 0xc1)).toBe(0n);
  machine.bus.writeMsr(0, 0x186, 0x4381d0n);
  expect(gainOf(machine, 4, 0xc1)).toBeGreaterThan(0n);
  expect([gainOf(machine, 4, 0xc2), gainOf(machine, 1, 0xc1), machine.trueCountAt(4, 0xc1)]).toEqual([0n, 0n, 0n]);
  machine.bus.writeMsr(0, 0x38f, 0n);
  expect(gainOf(machine, 4, 0xc1)).toBe(0n);
});

test.each([
  [0x18a, 0xc5, 0x4100c0n, 0n],
  [0x18a, 0xc5, 0x4300c0n, 100_000n],
  [0x189, 0xc4, 0x4100c0n, 100_000n],
])('bdw-pmc4-user: control %d', (control, count, value, gain) => {
  const machine = faulty({ extends: 'broadwell', smt: false }, ['bdw-pmc4-user']);
  machine.bus.writeMsr(0, control, value);
  expect(gainOf(machine, 0, count)).toBe(gain);
});

test.each([
  ['haswell', 0x5301c0n, 127n, true],
  ['haswell', 0x5301c0n, 129n, false],
  ['haswell', 0x5300c0n, 31n, true],
  ['haswell', 0x5300c0n, 32n, false],
  ['broadwell', 0x5301c0n, 129n, true],
  ['broadwell', 0x5301c0n, 192n, false],
  ['broadwell', 0x5300c0n, 20n, false],
])('min-period on %s: control %s, period %s', (name, control, period, echoes) => {
  const machine = faulty(name, ['min-period']);
  const { bus } = machine;
  const seen = interruptsOf(machine);
  bus.pmi.subscribe(() => {
    bus.writeMsr(0, 0x390, 2n);
    bus.writeMsr(0, 0x834, 0x400n);
  });
  bus.writeMsr(0, 0x4c2, TOP - period);
  bus.writeMsr(0, 0x187, control);
  machine.advance('1ms');
  expect(seen.length).toBeGreaterThanOrEqual(echoes ? 3 : 1);
  expect(seen.length).toBeLessThanOrEqual(echoes ? 10 : 1);
});

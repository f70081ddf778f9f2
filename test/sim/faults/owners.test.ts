import { codeOf, faulty, interruptsOf, TOP } from './support';

describe('dirty-start', () => {
  test.each([
    ['zen5', [0xc0010200, 0xc0010230, 0xc0010240], [0xc0010201, 0xc0010231, 0xc0010241, 0xc0010801], [0xc0000300]],
    ['skylake', [0x186, 0x189], [0xc1, 0x309, 0x395], [0x38e, 0x1a6]],
    ['skylake-sp', [0x187, 0xe01, 0xe11], [0xc2, 0xe08, 0xe18], [0x38e, 0x701, 0xe05, 0xe16]],
  ])('leaves %s dirty, with nothing running', (name, controls, counts, others) => {
    const machine = faulty(name, ['dirty-start']);
    const read = (addresses) => addresses.map((address) => machine.bus.readMsr(1, address));
    const before = read(counts);
    for (const control of read(controls)) expect([control !== 0n, control & (1n << 22n)]).toEqual([true, 0n]);
    for (const count of before) expect(TOP - count).toBeLessThanOrEqual(100_001n);
    expect(read(others)).not.toContain(0n);
    machine.advance('1s');
    expect(read(counts)).toEqual(before);
  });

  test('is the same whichever register is touched first, and survives a snapshot', () => {
    const [first, second] = [faulty('skylake-sp', ['dirty-start']), faulty('skylake-sp', ['dirty-start'])];
    const snapshot = second.snapshot();
    second.bus.writePci('3a:0a.2', 0xa0, 0n);
    second.bus.readMsr(5, 0xe05);
    second.restore(snapshot);
    expect(second.bus.readPci('3a:0a.2', 0xa0)).toBe(first.bus.readPci('3a:0a.2', 0xa0));
    expect(first.bus.readPci('3a:0a.2', 0xa4)).toBe(0xffffn);
  });
});

describe('left-frozen', () => {
  test('a server box counts only after bit 61, and nothing shows the freeze', () => {
    const machine = faulty('skylake-sp', ['left-frozen']);
    machine.bus.writeMsr(0, 0xe01, 0x400000n);
    machine.advance('1us');
    expect([machine.bus.readMsr(0, 0xe08), machine.bus.readMsr(0, 0x700)]).toEqual([0n, 0n]);
    machine.bus.writeMsr(0, 0x700, 1n << 61n);
    machine.advance('1us');
    expect(machine.bus.readMsr(0, 0xe08)).toBe(2400n);
  });

  test.each([
    ['zen5', 0xc0000301, 0xc0000300, 1n << 59n],
    ['skylake', 0x38f, 0x38e, 1n << 59n],
    ['haswell', 0x38f, 0x38e, 0n],
  ])('the cores of %s are off', (name, control, status, frozen) => {
    const { bus } = faulty(name, ['left-frozen']);
    expect([bus.readMsr(1, control), bus.readMsr(1, status)]).toEqual([0n, frozen]);
  });
});

test('watchdog-residue and stray-status leave their bits', () => {
  const { bus } = faulty('ivybridge', ['watchdog-residue', 'stray-status']);
  expect([0x186, 0x38d, 0x38e].map((address) => bus.readMsr(0, address))).toEqual([0x13003cn, 0x80n, 1n << 63n]);
  const amd = faulty('zen5', ['stray-status']).bus;
  amd.writeMsr(0, 0xc0000302, TOP * 0x10000n - 1n);
  expect(amd.readMsr(0, 0xc0000300)).toBeGreaterThan(0n);
  expect(amd.readMsr(0, 0xc0000300) & 0x0c00_0000_0000_003fn).toBe(0n);
});

describe('nmi-watchdog', () => {
  test.each([
    ['zen5', 0xc0010200, 0x530076n],
    ['skylake', 0x38d, 0xb0n],
    ['knc', 0x28, 0x53002an],
  ])('on %s it interrupts every 10 s, also on a machine that was left frozen', (name, control, value) => {
    const machine = faulty(name, ['nmi-watchdog', 'left-frozen', 'dirty-start']);
    const seen = interruptsOf(machine);
    machine.advance('30s');
    const times = seen.filter(({ cpu }) => cpu === 1).map(({ ns }) => ns);
    expect([times[1] - times[0], times[2] - times[1], times.length]).toEqual([10_000_000_000n, 10_000_000_000n, 3]);
    expect(machine.bus.readMsr(1, control)).toBe(value);
  });

  test('writes its programming over that of another', () => {
    const machine = faulty('zen5', ['nmi-watchdog=1ms']);
    machine.bus.writeMsr(0, 0xc0010200, 0x5300c0n);
    machine.advance('2ms');
    expect(machine.bus.readMsr(0, 0xc0010200)).toBe(0x530076n);
  });

  test('can be switched off and on, and shows in the traffic under its name', () => {
    const machine = faulty('skylake', ['nmi-watchdog=1ms']);
    const agents = new Set();
    machine.traffic.subscribe(({ agent }) => agents.add(agent));
    expect([...agents]).toEqual(['nmi-watchdog']);
    const seen = interruptsOf(machine);
    machine.faults.switchWatchdog(false);
    machine.advance('5ms');
    expect([seen.length, machine.bus.readMsr(0, 0x38d)]).toEqual([0, 0n]);
    machine.faults.switchWatchdog(true);
    machine.advance('1ms');
    expect(seen).toHaveLength(8);
  });
});

test('firmware takes its counter back', () => {
  const machine = faulty('skylake', ['firmware-counter']);
  const held = [0x186, 0x187, 0x188, 0x189].filter((address) => machine.bus.readMsr(2, address) === 0x43003cn);
  expect(held).toHaveLength(1);
  machine.bus.writeMsr(2, held[0], 0x4300c0n);
  expect(machine.bus.readMsr(2, held[0])).toBe(0x4300c0n);
  machine.advance('1ms');
  expect(machine.bus.readMsr(2, held[0])).toBe(0x43003cn);
});

describe('foreign-rewrite', () => {
  test('takes a counter at the time given', () => {
    const machine = faulty('skylake-sp', ['foreign-rewrite=5ms']);
    machine.bus.writePci('3a:0a.2', 0xd8, 0x400304n);
    machine.advance('4999us');
    expect([machine.bus.readPci('3a:0a.2', 0xd8), machine.faults.triggered.size]).toEqual([0x400304n, 0]);
    machine.advance('1us');
    expect([machine.bus.readPci('3a:0a.2', 0xd8), machine.faults.triggered.size]).toEqual([0x400301n, 1]);
  });

  test("changes a fixed counter's rings, and leaves the watchdog's alone", () => {
    const machine = faulty('skylake', ['foreign-rewrite', 'nmi-watchdog']);
    machine.bus.writeMsr(0, 0x38d, 0xb3n);
    machine.advance('1ms');
    expect(machine.bus.readMsr(0, 0x38d)).toBe(0xb1n);
  });
});

test('foreign NMIs reach a CPU in use, with no overflow, a few dozen times in two days', () => {
  const machine = faulty('skylake', ['foreign-nmi']);
  const seen = interruptsOf(machine);
  machine.bus.writeMsr(3, 0x186, 0n);
  machine.advance('48h');
  expect(new Set(seen.map(({ cpu }) => cpu))).toEqual(new Set([3]));
  expect(seen.length).toBeGreaterThan(20);
  expect(seen.length).toBeLessThan(80);
  expect(machine.bus.readMsr(3, 0x38e)).toBe(0n);
});

test('the kernel is not bound by lockdown', () => {
  const machine = faulty('zen5', ['lockdown']);
  expect(codeOf(() => machine.busFor('perf').writeMsr(0, 0xc0010200, 1n))).toBeUndefined();
  expect(machine.bus.readMsr(0, 0xc0010200)).toBe(1n);
});

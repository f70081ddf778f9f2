import fc from 'fast-check';
import { upTo } from '../../../support/numbers';
import { branches, cycles, host, IOC, raw, taskClock } from './host';

/** The recipe in linux/perf_event.h, with that file's offsets. After a reset, Linux's offset is 2^48 too low. */
function readSelf({ machine, main }, page) {
  const index = page.readUInt32LE(12);
  const pmc = index === 0 ? 0n : BigInt.asIntN(page.readUInt16LE(48), machine.rdpmc(main.cpu, index - 1));
  const cyclesNs = (machine.bus.readMsr(0, 0x10) * BigInt(page.readUInt32LE(52))) >> BigInt(page.readUInt16LE(50));
  const delta = BigInt.asUintN(64, page.readBigUInt64LE(56) + cyclesNs);
  const [enabled, running] = [page.readBigUInt64LE(24) + delta, page.readBigUInt64LE(32) + (index ? delta : 0n)];
  return [
    BigInt.asUintN(48, page.readBigInt64LE(16) + pmc),
    ...[enabled, running].map((ns) => BigInt.asUintN(64, ns)),
  ].map(Number);
}

test('the page names the counter, its width and what a task may do', () => {
  const perf = host();
  const facts = (attr) => {
    const page = perf.open(attr).map();
    return [page.readUInt32LE(12), Number(page.readBigUInt64LE(40)), page.readUInt16LE(48), page.readUInt32LE(8) % 2];
  };
  expect([branches, cycles, { ...branches, disabled: 1 }, taskClock].map(facts)).toEqual([
    [1, 0b11110, 48, 0],
    [0x4000_0002, 0b11110, 48, 0],
    [0, 0b11110, 48, 0],
    [0, 0b11010, 48, 0],
  ]);
});

test.each([
  ['skylake', branches],
  ['zen5', raw(0xf03)],
])('on %s the page agrees with read, through multiplexing, resets and moves', (machine, attr) => {
  const step = fc.record({ us: fc.integer({ min: 1, max: 3000 }), action: fc.nat(3), which: fc.nat(5) });
  fc.assert(
    fc.property(fc.array(step, { minLength: 1, maxLength: 6 }), (steps) => {
      const perf = host(machine, { workload: 'dgemm' });
      const events = upTo(6).map(() => perf.open(attr));
      const pages = events.map((event) => event.map());
      for (const { us, action, which } of steps) {
        if (action === 1) events[which].ioctl(IOC.reset);
        if (action === 2) perf.main.moveTo(which);
        perf.sleep(`${us}us`);
        const seen = pages.map((page) => readSelf(perf, page));
        const near = ([count, ...times]) => [count, ...times.map((ns) => expect.closeTo(ns, -0.5))];
        expect(seen).toEqual(events.map((event) => near(event.read())));
      }
    }),
    { numRuns: 20 },
  );
});

test("a counter starts at minus half its range, and a reset takes the offset from the register's own bits", () => {
  const perf = host();
  const event = perf.open(branches);
  const page = event.map();
  const state = () => [
    page.readBigInt64LE(16),
    BigInt.asIntN(48, perf.machine.rdpmc(0, 0)),
    page.readBigUInt64LE(32) > 0n,
  ];
  const start = -(2n ** 47n - 1n);
  expect(state()).toEqual([-start, start, true]);
  perf.sleep('1ms');
  event.ioctl(IOC.reset);
  expect(state()).toEqual([-(2n ** 48n + start + 2_000_000n), start + 2_000_000n, true]);
});

test('the lock changes when the event leaves its counter', () => {
  const perf = host();
  const [page] = upTo(8).map(() => perf.open(branches).map());
  const state = () => [page.readUInt32LE(12) !== 0, page.readUInt32LE(8)];
  const [wasOn, lock] = state();
  perf.sleep('1500us');
  expect(state()[0]).toBe(!wasOn);
  expect(state()[1]).toBeGreaterThan(lock);
});

test('sign extension stays right however long a counter runs', () => {
  const perf = host();
  const page = perf.open(raw(0xc0)).map();
  for (const hours of upTo(12).map((index) => index + 1)) {
    perf.sleep('1h');
    expect(Number(page.readBigInt64LE(16) + BigInt.asIntN(48, perf.machine.rdpmc(0, 0x4000_0000)))).toBe(
      8e9 * 3600 * hours,
    );
  }
});

test('cpu/rdpmc decides who may use RDPMC', () => {
  const perf = host();
  expect(perf.text('/sys/devices/cpu/rdpmc')).toBe('1');
  const allowed = () =>
    ['0', '1', '2'].map((mode) => {
      perf.files.get('/sys/devices/cpu/rdpmc').write(mode);
      return perf.subsystem.allowsRdpmc(perf.main);
    });
  expect(allowed()).toEqual([false, false, true]);
  const event = perf.open(cycles);
  event.map();
  expect(allowed()).toEqual([false, true, true]);
  event.close();
  expect(allowed()).toEqual([false, false, true]);
});

// Linux's x86_perf_event_update takes each count off period_left. PAPI 7.0 sign-extends the offset, and so relies on it.
test('a counter that is started again goes on from where it was, so the offset stays below half the range', () => {
  const perf = host();
  const event = perf.open(branches);
  const page = event.map();
  perf.sleep('1ms');
  for (const request of [IOC.disable, IOC.enable]) event.ioctl(request);
  const half = 2n ** 47n - 1n;
  expect([page.readBigInt64LE(16), BigInt.asIntN(48, perf.machine.rdpmc(0, 0))]).toEqual([half, 2_000_000n - half]);
});

import fc from 'fast-check';
import { createMachine } from '../../index';
import { FROZEN, MERGE, msr, Oracle, WRAP } from './oracle';

const [LOADS, FLOPS] = [0x29, 0x03];
const runs = (times) => ({ numRuns: times * fc.readConfigureGlobal().numRuns });

const rate = (most, bottoms = fc.oneof(fc.bigInt(1n, 12n), fc.bigInt(1n, 10n ** 13n))) =>
  bottoms.chain((bottom) => fc.record({ top: fc.bigInt(0n, BigInt(most) * bottom), bottom: fc.constant(bottom) }));
const pattern = (most, minLength, maxLength) => fc.array(fc.nat(most), { minLength, maxLength, size: 'max' });
const subEvent = (most, bottoms?) => fc.oneof(rate(1, bottoms), rate(most, bottoms), pattern(most, 1, 6));
const threeSubEvents = (most) =>
  fc.tuple(fc.oneof(subEvent(most), subEvent(most), pattern(most, 60, 150)), subEvent(most), subEvent(most));
const subEvents = fc.record({
  [LOADS]: fc.oneof(threeSubEvents(2), threeSubEvents(12)),
  [FLOPS]: fc.oneof(threeSubEvents(3), threeSubEvents(20), threeSubEvents(200)),
});
const phase = (duration, ofSubEvents = subEvents) =>
  fc
    .tuple(
      duration,
      fc.record({
        ring: fc.constantFrom('user', 'kernel'),
        halted: fc.nat(5).map((n) => n === 3),
        subEvents: ofSubEvents,
      }),
    )
    .map(([length, rest]) => ({ ...length, ...rest }));
const inCycles = fc.record({ cycles: fc.integer({ min: 1, max: 40 }) });
const inNs = fc.record({ ns: fc.integer({ min: 2, max: 15 }) });
const world = fc.record({
  mhz: fc.constantFrom(3000, 2100, 1700, 3333, 999),
  repeat: fc.boolean(),
  phases: fc.oneof(
    fc.tuple(phase(fc.constant({}))),
    fc.array(phase(fc.oneof(inCycles, inNs)), { minLength: 1, maxLength: 3 }),
  ),
});

function machineFor({ phases, repeat, mhz }) {
  const keysOf = ({ ring, halted, subEvents }) => ({
    ring,
    cpus: halted ? 'none' : 'all',
    events: Object.fromEntries(
      Object.entries(subEvents).flatMap(([code, each]) =>
        each.map((given, bit) => [
          `cpu/event=${code},umask=${1 << bit}/`,
          Array.isArray(given) ? given : `${given.top}/${given.bottom}`,
        ]),
      ),
    ),
  });
  const timed = (each) => ({ ...keysOf(each), duration: each.ns ? `${each.ns}ns` : `${each.cycles}cycles` });
  const workload = phases[0].cycles || phases[0].ns ? { repeat, phases: phases.map(timed) } : keysOf(phases[0]);
  const clocks = { core: `${mhz}MHz`, tsc: '4GHz', uncore: '4GHz', memory: '4GHz' };
  return createMachine({ extends: 'zen5', cores: 1, smt: false, clocks }, { workload });
}

const mostly = (usual, rare) => fc.constantFrom(usual, usual, usual, rare);
const control = (codes) =>
  fc
    .tuple(
      fc.constantFrom(...codes),
      fc.integer({ min: 1, max: 7 }).map((umask) => umask << 8),
      fc.constantFrom(3, 3, 3, 3, 1, 2, 0).map((rings) => rings << 16),
      fc.constantFrom(0, 0, 1 << 18),
      fc.constantFrom(0, 1 << 20),
      fc.constantFrom(...Array(7).fill(1 << 22), 0),
      fc.constantFrom(0, 1 << 23),
      fc.oneof(fc.constant(0), fc.constant(0), fc.nat(4), fc.nat(20)).map((threshold) => threshold << 24),
    )
    .map((fields) => fields.reduce((value, field) => value | BigInt(field), 0n));

// Only FLOPs go under the Merge: the manual sub-events any other event there undetermined.
const controlOf = (n) =>
  n === 5 ? fc.oneof(fc.constant(MERGE), control([LOADS])) : control(n === 4 ? [FLOPS] : [LOADS, FLOPS]);
const preload = fc.oneof(
  fc.bigInt(WRAP - 20n, WRAP - 1n),
  fc.bigInt(WRAP - 900n, WRAP - 1n),
  fc.bigInt(0n, 2n ** 64n - 1n),
);
const write = (address, values) => values.map((value) => ({ address, value }));
const COUNTERS = [0, 1, 2, 3, 4, 5];
const controlWrites = COUNTERS.map((n) => write(msr.control(n), controlOf(n)));
const counterWrites = COUNTERS.map((n) => write(msr.counter(n), preload));
const wait = fc.record({ cycles: fc.oneof(fc.nat(3), fc.nat(150)), read: fc.boolean() });
const step = fc.oneof(
  { arbitrary: wait, weight: 8 },
  { arbitrary: fc.oneof(...controlWrites), weight: 2 },
  { arbitrary: fc.oneof(...counterWrites), weight: 2 },
  write(msr.globalControl, fc.bigInt(0n, 0x3fn)),
  write(msr.statusClear, fc.constantFrom(FROZEN, FROZEN | 0x3fn, 0x15n)),
  fc.oneof(
    write(msr.statusSet, mostly(0x2an, FROZEN)),
    write(msr.debugControl, fc.constantFrom(0n, 1n << 12n)),
    write(msr.apicEntry, fc.constantFrom(0x400n, 0x10400n)),
  ),
);
const script = fc
  .tuple(
    fc.tuple(...controlWrites, ...counterWrites, write(msr.debugControl, mostly(0n, 1n << 12n))),
    fc.array(step, { minLength: 8, maxLength: 30 }),
  )
  .map((parts) => [...parts.flat(), { cycles: 50, read: true }]);

const WATCHED = [...COUNTERS.map(msr.counter), msr.status];

function expectAgreement(settings, steps) {
  const [machine, oracle] = [machineFor(settings), new Oracle(settings)];
  const interruptsNs = [];
  machine.bus.pmi.subscribe(() => interruptsNs.push(machine.bus.clock.nowNs()));
  for (const { address, value, cycles, read } of steps) {
    if (address !== undefined) {
      machine.bus.writeMsr(0, address, value);
      oracle.write(address, value);
      continue;
    }
    machine.advance({ cycles });
    oracle.run(cycles);
    expect(interruptsNs).toEqual(oracle.interruptCycles.map((cycle) => BigInt(cycle * 1000) / BigInt(settings.mhz)));
    if (read) expect(WATCHED.map((at) => machine.bus.readMsr(0, at))).toEqual(WATCHED.map((at) => oracle.read(at)));
  }
}

const oneRate = (given, mhz = 3000) => ({ mhz, phases: [{ ring: 'user', subEvents: { [LOADS]: [given] } }] });

describe('against a cycle-by-cycle model', () => {
  test('counts, status and interrupt times agree after any writes at any times', () => {
    fc.assert(fc.property(world, script, expectAgreement), runs(2));
  });

  test('the model itself gives counts worked out by hand', () => {
    const oracle = new Oracle(oneRate([0, 4, 20, 0, 2]));
    const controls = [0x430129n, 0x3430129n, 0x1c30129n, 0x470129n, 0x420129n];
    controls.forEach((value, n) => oracle.write(msr.control(n), value));
    oracle.run(10);
    expect(controls.map((_, n) => oracle.read(msr.counter(n)))).toEqual([42n, 4n, 4n, 4n, 0n]);
  });

  test('a clipped counter interrupts on time in a cycle where only the summed stream has an event', () => {
    const half = { top: 1n, bottom: 2n };
    const settings = { mhz: 1000, phases: [{ ring: 'user', subEvents: { [LOADS]: [[0, 0, 20], half, half] } }] };
    expectAgreement(settings, [
      { address: msr.counter(0), value: WRAP - 1n },
      { address: msr.control(0), value: 0x530729n },
      { cycles: 1, read: true },
      { cycles: 5, read: true },
    ]);
  });
});

describe('far in the future', () => {
  const farCycles = fc.bigInt(10n ** 9n, 10n ** 19n);

  test('a periodic workload counts what its first periods predict', () => {
    const small = subEvent(9, fc.bigInt(1n, 6n));
    const periodic = fc.record({ [LOADS]: fc.tuple(small, small, small) });
    const phases = fc.oneof(
      fc.tuple(phase(fc.constant({}), periodic)),
      fc.array(phase(fc.oneof(inCycles, inNs), periodic), { minLength: 1, maxLength: 3 }),
    );
    // An interrupt at each of so many wraps would only be slow.
    const quiet = control([LOADS]).map((value) => value & ~(1n << 20n));
    fc.assert(
      fc.property(phases, quiet, farCycles, (phases, value, cycles) => {
        const settings = { phases, repeat: true, mhz: 2100 };
        // A lap is a whole number of tenths of a cycle; every pattern and rate repeats within 60 cycles.
        const period = phases.reduce((total, { cycles = 0, ns = 0 }) => total + 10 * cycles + 21 * ns, 0) || 60;
        const [machine, oracle] = [machineFor(settings), new Oracle(settings)];
        oracle.write(msr.control(0), value);
        const after = (more) => (oracle.run(more), oracle.read(msr.counter(0)));
        const early = after(period + Number(cycles % BigInt(period)));
        const expected = early + (after(period) - early) * (cycles / BigInt(period) - 1n);
        machine.bus.writeMsr(0, msr.control(0), value);
        machine.advance({ cycles });
        expect(machine.bus.readMsr(0, msr.counter(0))).toBe(expected % WRAP);
        expect(machine.bus.readMsr(0, msr.status)).toBe(expected >= WRAP ? 1n : 0n);
      }),
    );
  });

  test('a rate below one has its events, busy cycles, idle cycles and edges', () => {
    fc.assert(
      fc.property(rate(1), farCycles, ({ top, bottom }, cycles) => {
        const machine = machineFor(oneRate({ top, bottom }));
        const controls = [0x430129n, 0x1430129n, 0x1c30129n, 0x470129n];
        controls.forEach((value, n) => machine.bus.writeMsr(0, msr.control(n), value));
        machine.advance({ cycles });
        const by = (t) => (top * t) / bottom;
        // Up to a half, each event stands alone. Above it each idle cycle does, and the next cycle is an edge.
        const edges = top === bottom ? 1n : 2n * top <= bottom ? by(cycles) : cycles - 1n - by(cycles - 1n);
        expect(controls.map((_, n) => machine.bus.readMsr(0, msr.counter(n)))).toEqual(
          [by(cycles), by(cycles), cycles - by(cycles), edges].map((count) => count % WRAP),
        );
      }),
    );
  });

  test('an interrupt comes in the very cycle of the overflow', () => {
    const moving = rate(15).filter(({ top }) => top > 0n);
    fc.assert(
      fc.property(moving, fc.bigInt(1n, WRAP), ({ top, bottom }, left) => {
        const machine = machineFor(oneRate({ top, bottom }, 1000));
        const times = [];
        machine.bus.pmi.subscribe(() => times.push(machine.bus.clock.nowNs()));
        machine.bus.writeMsr(0, msr.counter(0), WRAP - left);
        machine.bus.writeMsr(0, msr.control(0), 0x530129n);
        const due = [left, left + WRAP].map((events) => (events * bottom + top - 1n) / top);
        machine.advance({ cycles: due[1] + 1000n });
        expect(times).toEqual(due);
      }),
    );
  });
});

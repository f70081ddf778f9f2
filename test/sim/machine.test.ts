import fc from 'fast-check';
import { createMachine } from '../../index';
import { dumpRegisters } from '../driver/scenarios';
import { msr, WRAP } from './oracle';
import { oneCpu, refusal } from './support';

const interruptsOf = (machine) => {
  const times = [];
  machine.bus.pmi.subscribe(() => times.push(machine.bus.clock.nowNs()));
  return times;
};

describe('snapshots', () => {
  const writes = [
    [msr.control(0), 0x5300c0n],
    [msr.counter(0), WRAP - 500n],
    [msr.control(2), 0x530f03n],
    [msr.control(3), 0xf004000ffn],
    [msr.counter(2), WRAP - 90n],
    [msr.counter(3), 0xffffn],
    [msr.globalControl, 0x3n],
    [msr.debugControl, 0x1000n],
    [msr.statusClear, 2n ** 64n - 1n],
    [msr.apicEntry, 0x10400n],
    [0x10, 5n],
    [0xc0010015, 1n << 30n],
    [0xc0010230, 0x0300c0000040ff04n],
    [0xc0010800, 0x80000000n],
    [0xc0010801, WRAP - 700n],
  ];
  const steps = fc.array(fc.tuple(fc.nat(1), fc.constantFrom(...writes), fc.nat(200)), { maxLength: 25, size: 'max' });
  const play = (machine, script) => {
    const interrupts = interruptsOf(machine);
    for (const [cpu, [address, value], ns] of script) {
      machine.bus.writeMsr(cpu, address, value);
      machine.advance({ ns });
    }
    machine.advance('1us');
    return {
      interrupts: [...interrupts],
      registers: dumpRegisters(machine, { unrestored: true }),
      end: machine.snapshot(),
    };
  };
  const settings = { ...oneCpu, smt: true, fabric_counters: 0 };

  test('a restored machine, or a fresh one given the snapshot, has the same future', () => {
    fc.assert(
      fc.property(steps, steps, steps, (past, detour, future) => {
        const machine = createMachine(settings);
        for (const [cpu, [address, value], ns] of past) {
          machine.advance({ ns });
          machine.bus.writeMsr(cpu, address, value);
        }
        const snapshot = machine.snapshot();
        const expected = play(machine, future);
        play(machine, detour);
        for (const other of [machine, createMachine(settings)]) {
          other.restore(snapshot);
          expect(play(other, future)).toEqual(expected);
        }
      }),
    );
  });

  test('an armed counter interrupts again after a restore, and one armed since does not', () => {
    const machine = createMachine(oneCpu, { workload: { ipc: 1 } });
    const interrupts = interruptsOf(machine);
    const idle = machine.snapshot();
    machine.bus.writeMsr(0, msr.counter(0), WRAP - 3000n);
    machine.bus.writeMsr(0, msr.control(0), 0x5300c0n);
    machine.advance('400ns');
    const armed = machine.snapshot();
    for (const snapshot of [armed, armed, idle]) {
      machine.restore(snapshot);
      machine.advance('2us');
    }
    expect(interrupts).toEqual([1000n, 1000n]);
  });

  test('a snapshot of other clocks, or of boxes that are absent, is refused', () => {
    const big = createMachine('zen5');
    big.bus.writeMsr(5, msr.control(0), 0x4300c0n);
    expect(refusal(() => createMachine(oneCpu).restore(big.snapshot()))).toMatch(/another machine/);
    const slower = createMachine({ extends: 'zen5', clocks: { core: '2.1GHz' } });
    expect(refusal(() => slower.restore(big.snapshot()))).toMatch(/other clocks/);
  });
});

describe('the true count beside a counter', () => {
  test('does not clip or wrap, and starts again at a write', () => {
    const machine = createMachine(oneCpu, { workload: { flops: { per_cycle: 32 } } });
    machine.bus.writeMsr(0, msr.control(0), 0x430f03n);
    machine.advance({ cycles: WRAP + 1n });
    expect(machine.bus.readMsr(0, msr.counter(0))).toBe(15n);
    expect(machine.trueCountAt(0, msr.counter(0))).toBe(32n * (WRAP + 1n));
    machine.bus.writeMsr(0, msr.counter(0), 77n);
    machine.advance({ cycles: 10 });
    machine.bus.writeMsr(0, msr.control(0), 0n);
    machine.advance({ cycles: 10 });
    expect(machine.trueCountAt(0, msr.counter(0))).toBe(320n);
  });

  test('does not saturate', () => {
    const machine = createMachine(oneCpu);
    machine.bus.writeMsr(0, 0xc0010800, 0x80000000n);
    machine.advance('48h');
    expect(machine.bus.readMsr(0, 0xc0010801)).toBe(2n * WRAP - 1n);
    expect(machine.trueCountAt(0, 0xc0010801)).toBe(48n * 3600n * 3_000_000_000n);
  });

  test('is refused for a register that is no counter', () => {
    expect(refusal(() => createMachine(oneCpu).trueCountAt(0, msr.control(0)))).toMatch(/not a counter/);
  });
});

describe('time', () => {
  test('clocks do not drift, however time is cut up', () => {
    fc.assert(
      fc.property(
        fc.bigInt(1n, 10_000n),
        fc.bigInt(1n, 10_000n),
        fc.array(fc.bigInt(0n, 10n ** 14n)),
        (core, tsc, spans) => {
          const machine = createMachine(
            { ...oneCpu, clocks: { core: `${core}MHz`, tsc: `${tsc}MHz` } },
            { workload: {} },
          );
          for (const ns of spans) machine.advance({ ns });
          const ns = spans.reduce((total, span) => total + span, 0n);
          const seen = [machine.bus.clock.nowNs(), machine.bus.readMsr(0, 0xe8), machine.bus.readMsr(0, 0x10)];
          expect(seen).toEqual([ns, (ns * core) / 1000n, (ns * tsc) / 1000n]);
        },
      ),
    );
  });

  test('timers run in order, each at its own moment, unless cancelled', () => {
    const machine = createMachine(oneCpu);
    const { clock } = machine.bus;
    const times = [];
    const timers = [3, 0.000001, 2, 1, 9].map((ms) => clock.scheduler.schedule(() => times.push(clock.nowNs()), ms));
    timers[2].unsubscribe();
    machine.advance('3ms');
    expect(times).toEqual([1n, 1_000_000n, 3_000_000n]);
  });

  test.each([[{ cycles: -1 }], [{ cycles: 1.5 }], [{ ns: 2 ** 53 }], [{ seconds: 1 }], ['10'], [10]])(
    'advance(%j) is refused, and no time passes',
    (span) => {
      const machine = createMachine(oneCpu);
      expect(refusal(() => machine.advance(span))).toMatch(/advance|duration/);
      expect(machine.bus.clock.nowNs()).toBe(0n);
    },
  );
});

test('the seed decides what is undetermined', () => {
  const garbage = (seed) => {
    const { bus } = createMachine(oneCpu, { seed });
    bus.writeMsr(0, msr.control(0), 0xf004000ffn);
    return bus.readMsr(0, msr.counter(0));
  };
  expect(garbage(7)).toBe(garbage(7));
  expect(garbage(7)).not.toBe(garbage(8));
});

test('a workload object that is changed between two machines gives each its own counts', () => {
  const workload = { branches: { share: 0.5 } };
  const branchesIn = () => {
    const machine = createMachine('zen5', { workload });
    machine.advance({ cycles: 1000n });
    return machine.trueCount('branches', { cpus: [0] });
  };
  const before = [branchesIn(), branchesIn()];
  workload.branches.share = 0.25;
  expect([...before, branchesIn()]).toEqual([500n, 500n, 250n]);
});

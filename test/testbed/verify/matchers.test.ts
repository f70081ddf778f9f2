import { createMachine, openDriver } from '../../../index';
import { matchers, watch } from '../../../testbed';

expect.extend(matchers);

const twoCpus = { extends: 'zen5', cores: 2, smt: false, umcs: 2 };
const running = (faults = []) => createMachine(twoCpus, { workload: { ipc: 2 }, faults });

describe('toBeTrueCount', () => {
  // 2 instructions in each of 3 cycles a nanosecond.
  const machine = running();
  machine.advance('10ns');
  const since = machine.snapshot();
  machine.advance('100ns');

  test.each([
    [1320n, {}],
    [660n, { cpus: [1] }],
    [600n, { box: 'cpu_0', since }],
  ])('takes %d, and not one more', (count, extent) => {
    expect(count).toBeTrueCount(machine, 'instructions', extent);
    expect(count + 1n).not.toBeTrueCount(machine, 'instructions', extent);
  });

  test('says by how much a count is off', () => {
    expect(() => expect(1319n).toBeTrueCount(machine, 'instructions')).toThrow(
      "'instructions' is 1,319, and the true count is 1,320 (off by -1)",
    );
    expect(() => expect(1320n).not.toBeTrueCount(machine, 'instructions')).toThrow('1,320 is the true count');
  });

  test('refuses a number, even under not', () => {
    expect(() => expect(1).not.toBeTrueCount(machine, 'instructions')).toThrow('expects a bigint, not 1');
  });
});

describe('toCountExactly', () => {
  const measure = (machine, request) => {
    const measurement = openDriver(machine.bus).start(request);
    machine.advance('1ms');
    return measurement.stop();
  };

  test.each([undefined, 'cpu', 'box'])('compares each line with the true count, per %s', (per) => {
    const machine = createMachine(twoCpus);
    machine.advance('1us');
    const since = machine.snapshot();
    const reading = measure(machine, { events: ['instructions', 'umc_cas_cmd.rd'], cpus: [1], per });
    expect(reading).toCountExactly(machine, { since, cpus: [1] });
    expect(reading).not.toCountExactly(machine, { cpus: [1] });
  });

  test('fails what was not counted, with the reason', () => {
    const machine = createMachine({ ...twoCpus, umcs: 0 });
    const reading = measure(machine, { events: ['umc_mem_clk'] });
    expect(() => expect(reading).toCountExactly(machine)).toThrow(/has no count: .*no amd_umc/);
    expect({ counts: [] }).not.toCountExactly(machine);
  });
});

test('toHaveNoFindings takes a watch or a list, and lets notes pass', () => {
  const [machine, other] = [running(), running()];
  const [clean, dirty] = [watch(other), watch(machine)];
  other.bus.readMsr(0, 0x10);
  expect(() => expect(watch(running())).toHaveNoFindings()).toThrow('the watch saw no register access');
  expect(() => machine.bus.writeMsr(0, 0x186, 1n)).toThrow();
  expect(clean).toHaveNoFindings();
  expect(() => expect(dirty).toHaveNoFindings()).toThrow(/access 1: error: /);
  const [finding] = dirty.end();
  expect([{ ...finding, severity: 'note' }]).toHaveNoFindings();
  expect([{ ...finding, severity: 'warning' }]).not.toHaveNoFindings();
  expect(() => expect(machine).not.toHaveNoFindings()).toThrow('expects a watch or a list of findings');
});

describe('toBeRestored', () => {
  test('names the register that differs', () => {
    const machine = running(['dirty-start']);
    expect(machine).toBeRestored();
    const old = machine.bus.readMsr(1, 0xc0010202);
    machine.bus.writeMsr(1, 0xc0010202, 0x76n);
    expect(() => expect(machine).toBeRestored()).toThrow('PERF_CTL1 (0xc0010202) on CPU 1 holds 0x76, not 0x');
    machine.bus.writeMsr(1, 0xc0010202, old);
    expect(machine).toBeRestored();
  });

  test('looks into PCI space', () => {
    const machine = createMachine({ extends: 'skylake-sp', cores: 1 });
    machine.bus.writePci('0000:3a:0a.2', 0xd8, 0x304n);
    expect(() => expect(machine).toBeRestored()).toThrow('(0xd8) of 0000:3a:0a.2 holds 0x304, not 0x0');
  });

  test("asks for an idle counter's count only when told to", () => {
    const machine = running();
    machine.bus.writeMsr(0, 0xc0010201, 5n);
    expect(machine).toBeRestored();
    expect(machine).not.toBeRestored({ counts: true });
  });

  test('notices that a counter that ran at the snapshot has missed a cycle', () => {
    const machine = running();
    machine.bus.writeMsr(0, 0xc0010200, 0x430076n);
    const since = machine.snapshot();
    machine.advance({ cycles: 1000 });
    expect(machine).toBeRestored({ since });
    machine.bus.writeMsr(0, 0xc0000301, 0n);
    machine.advance({ cycles: 1 });
    machine.bus.writeMsr(0, 0xc0000301, 0x3fn);
    expect(() => expect(machine).toBeRestored({ since })).toThrow('holds 0x3e8, not 0x3e9');
  });

  test('refuses a value that is not a machine', () => {
    expect(() => expect({}).not.toBeRestored()).toThrow('expected a machine from createMachine');
  });
});

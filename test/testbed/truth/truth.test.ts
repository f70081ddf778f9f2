// The expected counts are rates times durations: Zen 5 runs at 3 GHz, and Skylake-SP's memory at the rate given.
import { SimulatedMachine } from '../../../sim';
import { recordTruth } from '../../../testbed/truth/truth-lines';

const [CONTROL, GLOBAL] = [0xc0010200, 0xc0000301];

function truthOf(name, options, run, targets = {}) {
  const machine = new SimulatedMachine(name, { workload: { ipc: 2 }, ...options });
  const lines = [];
  const end = recordTruth(machine, targets, (line) => lines.push(line));
  run(machine.bus, (time) => machine.advance(time), machine);
  end();
  return lines;
}

const brief = (lines) => lines.map((line) => Object.values(line).join(' '));

test('a stretch ends when the event changes or a gate is shut, and goes on through a pause of no time', () => {
  const lines = truthOf('zen5', {}, (bus, wait) => {
    wait('1ms');
    bus.writeMsr(3, CONTROL + 2, 0x4300c0n);
    wait('1ms');
    bus.writeMsr(3, GLOBAL, 0n);
    bus.writeMsr(3, GLOBAL, 2n);
    wait('1ms');
    bus.writeMsr(3, CONTROL + 2, 0x430076n);
    wait('1ms');
    bus.writeMsr(3, GLOBAL, 1n);
    wait('1ms');
    bus.writeMsr(3, GLOBAL, 2n);
    wait('3ms');
  });
  expect(brief(lines)).toEqual([
    'ex_ret_instr cpu3 1 1000000 3000000 12000000',
    'ls_not_halted_cyc cpu3 1 3000000 4000000 3000000',
    'ls_not_halted_cyc cpu3 1 5000000 8000000 9000000',
  ]);
});

test.each(['left-frozen', 'lost-enable', 'foreign-rewrite', 'drop-write=1'])(
  'under %s the stretch shows what should have been counted',
  (fault) => {
    const lines = truthOf('zen5', { faults: [fault] }, (bus, wait) => {
      bus.writeMsr(0, CONTROL, 0x4300c0n);
      wait('10ms');
      expect(bus.readMsr(0, CONTROL + 1)).toBeLessThan(60_000_000n);
    });
    expect(brief(lines)).toEqual(['ex_ret_instr cpu0 0 0 10000000 60000000']);
  },
);

test("the watchdog's fixed counter has no line, although the program writes its bits back", () => {
  const lines = truthOf('skylake', { faults: ['nmi-watchdog=1ms'] }, (bus, wait, machine) => {
    bus.writeMsr(0, 0x38d, bus.readMsr(0, 0x38d) | 3n);
    bus.writeMsr(0, 0x38f, bus.readMsr(0, 0x38f) | (1n << 32n));
    machine.advance({ cycles: 20_000_000 });
  });
  expect(lines).toMatchObject([{ box: 'cpu0', counter: 0, fixed: true, 'true-value': '40000000' }]);
});

test('a box in PCI space follows its own freeze, the hidden freeze of its socket, and its reset', () => {
  const workload = { events: { 'UNC_M_CAS_COUNT.RD': '1/4' } };
  const lines = truthOf(
    { extends: 'skylake-sp', sockets: 1, clocks: { memory: '1GHz' } },
    { workload },
    (bus, wait) => {
      const channel = bus
        .pciFunctions()
        .find((each) => each.endsWith(':0a.2') && bus.readPci(each, 0) === 0x2042_8086n);
      const steps = [
        () => bus.writePci(channel, 0xd8, 0x400304n),
        () => bus.writePci(channel, 0xf4, 0x30100n),
        () => bus.writePci(channel, 0xf4, 0x30000n),
        () => bus.writeMsr(0, 0x700, 1n << 63n),
        () => bus.writeMsr(0, 0x700, 1n << 61n),
        () => bus.writePci(channel, 0xf4, 0x30001n),
      ];
      for (const step of steps) {
        step();
        wait('1us');
      }
    },
  );
  expect(lines.map((line) => [line.box, line['from-ns'], line['to-ns'], line['true-value']].join(' '))).toEqual([
    'uncore_imc_0 0 1000 250',
    'uncore_imc_0 2000 3000 250',
    'uncore_imc_0 4000 5000 250',
  ]);
});

test('a new value in a filter begins a new stretch', () => {
  const lines = truthOf('skylake', { workload: 'mixed' }, (bus, wait) => {
    bus.writeMsr(0, 0x186, 0x4301b7n);
    for (const filter of [0x10001n, 0x10002n]) {
      bus.writeMsr(0, 0x1a6, filter);
      wait('1ms');
    }
  });
  expect(lines.map((line) => [line.config1, line['from-ns']])).toEqual([
    ['0x10001', '0'],
    ['0x10002', '1000000'],
  ]);
});

test('events and metrics cover the whole machine, and what has no value is never 0', () => {
  const options = { workload: { ipc: 2, memory: { read: '3GB/s' } } };
  const targets = {
    events: ['instructions,cycles'],
    metrics: ['ipc,nan=cycles/(cycles-cycles),memory_bandwidth_total'],
  };
  expect(truthOf({ extends: 'zen5', cores: 2, smt: false }, options, (_, wait) => wait('2s'), targets)).toEqual([
    { event: 'instructions', 'true-value': '24000000000' },
    { event: 'cycles', 'true-value': '12000000000' },
    { metric: 'ipc', 'metric-value': 2, 'metric-unit': '' },
    { metric: 'nan', reason: 'its formula divides by zero', 'metric-unit': '' },
    { metric: 'memory_bandwidth_total', 'metric-value': 3000, 'metric-unit': 'MB/s' },
  ]);
  expect(truthOf({ extends: 'zen5', umcs: 0 }, {}, () => {}, { events: ['umc_mem_clk'] })).toEqual([
    { event: 'umc_mem_clk', reason: 'this machine has no such amd_umc box' },
  ]);
});

const { createMachine, openDriver } = require('../../dist');
const { baselineNs, nsEach, paired } = require('./timing');

const inB = (name, target, action, times) => ({
  name,
  target,
  unit: 'B',
  ...paired(() => nsEach(action, times), baselineNs),
});

function running(machineName, control) {
  const machine = createMachine(machineName);
  machine.bus.writeMsr(0, control, 0x4300c0n);
  machine.advance('1s');
  return machine;
}

function accesses() {
  return [
    ['zen5', 0xc0010200, 0xc0010201],
    ['skylake', 0x186, 0xc1],
  ].flatMap(([name, control, count]) => {
    const machine = running(name, control);
    const { bus } = machine;
    const step = { ns: 1000n };
    const afterStep = () => {
      machine.advance(step);
      bus.readMsr(0, count);
    };
    return [
      inB(`Read of a running counter, ${name}`, 0.5, () => bus.readMsr(0, count), 100_000),
      inB(`Write of a running counter, ${name}`, 0.5, () => bus.writeMsr(0, count, 1000n), 100_000),
      inB(`Advance and read, ${name}`, undefined, afterStep, 20_000),
    ];
  });
}

function advancing() {
  const nsFor = (span) => () => {
    const machine = running('zen5', 0xc0010200);
    return nsEach(() => machine.advance(span), 20_000);
  };
  return [{ name: 'Advancing 1 h, against 1 ms', target: 2, unit: '×', ...paired(nsFor('1h'), nsFor('1ms')) }];
}

const wholeCase = (name, request, workloadOf) => (index) => {
  const machine = createMachine(name, { workload: workloadOf?.(index) });
  const measurement = openDriver(machine.bus).start(request);
  machine.advance('1s');
  measurement.stop();
};

function cases() {
  const events = ['cycles', 'instructions', 'branches', 'branch-misses'];
  const onZen5 = (workloadOf) => wholeCase('zen5', { events, cpus: [0] }, workloadOf);
  const bandwidth = { events, cpus: [0, 24], metrics: ['memory_bandwidth_total'] };
  return [
    inB('A whole case, zen5', 300, onZen5(), 1000),
    inB(
      'The same, with a new workload each time',
      undefined,
      onZen5((index) => ({ ipc: `${1000 + index}/1000` })),
      1000,
    ),
    inB('A whole case, skylake-sp, all 12 channels', 2000, wholeCase('skylake-sp', bandwidth), 150),
    inB('A whole case with no polls, zen5', undefined, wholeCase('zen5', { events, cpus: [0], poll: '1000h' }), 1000),
    inB('The same on skylake-sp', undefined, wholeCase('skylake-sp', { ...bandwidth, poll: '1000h' }), 150),
  ];
}

module.exports = { accesses, advancing, cases };

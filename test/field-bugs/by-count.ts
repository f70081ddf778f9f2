// The field bugs that make only legal traffic. Each `measure` is a little tool, written once with its bug and once
// without. It gives the tool's answer, and the truth that the model or the set-up knows.
const TOP = 1n << 48n;

const readWide = (bus, name, offset) => {
  const [high, low] = [bus.readPci(name, offset + 4), bus.readPci(name, offset)];
  return bus.readPci(name, offset + 4) === high ? (high << 32n) | low : readWide(bus, name, offset);
};

export const countedBugs = [
  {
    bug: 'imc32-wrap',
    on: ['skylake', { workload: { memory: { read: '20GB/s' } } }],
    measure(machine, isFixed) {
      machine.advance('13s');
      const [first, truthBefore] = [machine.bus.readMmio(0xfed15050), machine.trueCount('uncore_imc/event=1/')];
      machine.advance('1s');
      const delta = machine.bus.readMmio(0xfed15050) - first;
      return [BigInt.asUintN(isFixed ? 32 : 64, delta), machine.trueCount('uncore_imc/event=1/') - truthBefore];
    },
  },
  {
    bug: 'wrap-off-by-one',
    on: ['zen5'],
    measure(machine, isFixed) {
      machine.bus.writeMsr(0, 0xc0010201, TOP - 1n);
      machine.bus.writeMsr(0, 0xc0010200, 0x430076n);
      machine.advance({ cycles: 1n });
      const [first, last] = [TOP - 1n, machine.bus.readMsr(0, 0xc0010201)];
      const wrap = isFixed ? TOP : TOP - 1n;
      return [last - first + (last < first ? wrap : 0n), machine.trueCountAt(0, 0xc0010201)];
    },
  },
  {
    bug: 'inherited-near-wrap',
    on: ['skylake', { faults: ['dirty-start'] }],
    measure(machine, isFixed) {
      const first = machine.bus.readMsr(0, 0x30a);
      machine.bus.writeMsr(0, 0x38f, 1n << 33n);
      machine.bus.writeMsr(0, 0x38d, 0x30n);
      machine.advance('1ms');
      const delta = machine.bus.readMsr(0, 0x30a) - first;
      return [isFixed ? BigInt.asUintN(48, delta) : delta, machine.trueCount('cycles', { cpus: [0] })];
    },
  },
  {
    bug: 'rdpmc-map',
    on: ['zen5'],
    measure(machine, isFixed) {
      const indexOf = new Map([[isFixed ? 0xc0010249 : 0xc0010248, 0x10]]);
      const read = (msr) => (indexOf.has(msr) ? machine.rdpmc(0, indexOf.get(msr)) : machine.bus.readMsr(0, msr));
      machine.bus.writeMsr(0, 0xc0010249, 0n);
      machine.bus.writeMsr(0, 0xc0010248, 0xf40fe1fn);
      machine.advance('1ms');
      return [
        [read(0xc0010248), read(0xc0010249)],
        [0xf40fe1fn, machine.trueCountAt(0, 0xc0010249)],
      ];
    },
  },
  ...['skylake', 'zen5'].map((name) => ({
    bug: 'status-not-overflow',
    on: [name, { faults: ['stray-status', 'foreign-nmi'] }],
    measure(machine, isFixed) {
      const { bus } = machine;
      const [status, control, overflows] =
        name === 'zen5' ? [0xc0000300, 0xc0010200, 0x3fn] : [0x38e, 0x186, 0x70000000fn];
      let claimed = 0;
      bus.pmi.subscribe(
        ({ cpu }) => (claimed += Number((bus.readMsr(cpu, status) & (isFixed ? overflows : -1n)) !== 0n)),
      );
      bus.writeMsr(0, control, 0x4300c0n);
      machine.advance('1ms');
      // No counter interrupts, so no NMI is this tool's.
      return [claimed, 0];
    },
  })),
  {
    bug: 'watchdog-residue',
    on: ['skylake', { faults: ['watchdog-residue'] }],
    measure(machine, isFixed) {
      const { bus } = machine;
      const [control, fixed] = [bus.readMsr(0, 0x186), bus.readMsr(0, 0x38d)];
      const isBusy = isFixed ? (control & 0x400000n) !== 0n || (fixed & 0x333n) !== 0n : control !== 0n || fixed !== 0n;
      if (!isBusy) {
        bus.writeMsr(0, 0xc1, 0n);
        bus.writeMsr(0, 0x186, 0x4300c0n);
      }
      machine.advance('1ms');
      return [isBusy ? 'the PMU is busy' : bus.readMsr(0, 0xc1), machine.trueCount('instructions', { cpus: [0] })];
    },
  },
  {
    bug: 'bus-socket-order',
    on: [
      {
        extends: 'skylake-sp',
        cores: 2,
        per_socket: [{ buses: [0x80, 0x85, 0xae, 0xd7] }, { buses: [0x00, 0x17, 0x3a, 0x5d] }],
      },
      { workload: { cpus: '0', memory: { read: '1GB/s' } } },
    ],
    measure(machine, isFixed) {
      const { bus } = machine;
      const uboxes = bus.pciFunctions().filter((name) => bus.readPci(name, 0) === 0x20148086n);
      const isSocketZero = (name) => (bus.readPci(name, 0xc0) & 7n) === (bus.readPci(name, 0xd4) & 7n);
      const ubox = isFixed ? uboxes.find(isSocketZero) : uboxes[0];
      const memoryBus = (bus.readPci(ubox.replace(/0$/, '2'), 0xcc) >> 16n) & 0xffn;
      const channel = `0000:${memoryBus.toString(16).padStart(2, '0')}:0a.2`;
      bus.writePci(channel, 0xf4, 0x30003n);
      bus.writePci(channel, 0xd8, 0x400304n);
      machine.advance('1ms');
      return [readWide(bus, channel, 0xa0), machine.trueCount('UNC_M_CAS_COUNT.RD', { box: 'uncore_imc_0@S0' })];
    },
  },
];

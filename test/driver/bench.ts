import { BusError, createMachine, openDriver } from '../../index';
import { startSampling, watch } from './support';

const core = { core: '1GHz', tsc: '1GHz' };
const shapes = {
  zen5: { umcs: 2, clocks: { ...core, memory: '1GHz' } },
  skylake: { cbos: 2, clocks: { ...core, uncore: '1GHz', memory: '1GHz' } },
  'skylake-sp': { chas: 2, dimms: 2, clocks: { ...core, uncore: '1GHz', memory: '1GHz', link: '1GHz' } },
};

/** These only clear status, which cannot be put back. */
const UNRESTORED = [0x390, 0xc0000302];

export const [EN, INT] = [1n << 22n, 1n << 20n];
/** Instructions, two in each nanosecond; and cycles in which there were some, which only a general counter can count. */
export const [FAST, SLOW] = ['instructions', 'instructions:c=1'];

/**
 * A small machine with faults, on which every clock has 1 GHz. `read` and `write` are unseen by the faults.
 * @param overrides members of the bus that the driver sees, made from the machine's own
 */
export function bench(name, { settings = {}, faults = [], workload = {}, seed = 1, writes = [], overrides } = {}) {
  const make = () => {
    const shape = { extends: name, sockets: 1, cores: 1, smt: false, clocks: core, ...shapes[name], ...settings };
    const made = createMachine(shape, { workload: { ipc: 2, ...workload }, faults, seed });
    for (const write of writes) made.registers.writeMsr(...write);
    return made;
  };
  const machine = make();
  const watched = watch(overrides ? watch(machine.bus, overrides(machine.bus)).bus : machine.bus);
  const { bus } = watched;
  const peek = ({ registers }, { cpu, address, name, offset }) =>
    name === undefined ? registers.readMsr(cpu, address) : registers.readPci(name, offset);
  return {
    ...watched,
    machine,
    read: (address, cpu = 0) => machine.registers.readMsr(cpu, address),
    write: (address, value, cpu = 0) => machine.registers.writeMsr(cpu, address, value),
    run: (ns) => machine.advance({ ns }),
    start: (request) => openDriver(bus).start(request),
    sample: (request) => startSampling(bus, request),
    measure(request, ns = 1000) {
      const measurement = this.start(request);
      this.run(ns);
      return measurement.stop();
    },
    /** Holds every register that the driver wrote to those of a twin that it never touched. */
    expectRestored(except = () => false) {
      const twin = make();
      twin.advance({ ns: machine.bus.clock.nowNs() });
      const written = watched.writes().filter((each) => !UNRESTORED.includes(each.address) && !except(each));
      const places = [
        ...new Map(written.map((each) => [`${each.cpu ?? each.name} ${each.address ?? each.offset}`, each])),
      ];
      const dump = (one) => places.map(([key, place]) => `${key} ${peek(one, place)}`);
      expect(dump(machine)).toEqual(dump(twin));
    },
  };
}

/** A bus on which each MSR has a write mask, as under msr-safe. One that `maskOf` gives none for cannot be read. */
export const allowing = (maskOf) => (bus) => ({
  readMsr(cpu, address) {
    if (maskOf(address) === undefined) throw new BusError('EACCES', `reading 0x${address.toString(16)}`);
    return bus.readMsr(cpu, address);
  },
  writeMsr(cpu, address, value) {
    const mask = maskOf(address);
    if (!mask) throw new BusError('EACCES', `writing 0x${address.toString(16)}`);
    bus.writeMsr(cpu, address, mask === -1n ? value : (bus.readMsr(cpu, address) & ~mask) | (value & mask));
  },
});

/** Everything is permitted but for these masks. */
export const allowingAllBut = (masks) => allowing((address) => (address in masks ? masks[address] : -1n));

/** Each count's value, or else why it has none. */
export const outcomesOf = ({ counts }) => counts.map(({ value, reason }) => value ?? reason);

export const saying = (pattern) => expect.stringMatching(pattern);

// What every test of the driver uses: a small machine, a bus that records, and ways to run a measurement.
import fc from 'fast-check';
import { BusError, createMachine, openDriver } from '../../index';

const core = { core: '1GHz', tsc: '1GHz' };
const shapes = {
  zen5: { umcs: 2, clocks: { ...core, memory: '1GHz' } },
  skylake: { cbos: 2, clocks: { ...core, uncore: '1GHz', memory: '1GHz' } },
  'skylake-sp': { chas: 2, dimms: 2, clocks: { ...core, uncore: '1GHz', memory: '1GHz', link: '1GHz' } },
};

/** These only clear status, which cannot be put back. */
const UNRESTORED = [0x390, 0xc0000302];

export const [EN, INT] = [1n << 22n, 1n << 20n];
/** Instructions, two in each nanosecond; and the cycles that have some, which only a general counter can count. */
export const [FAST, SLOW] = ['instructions', 'instructions:c=1'];

/**
 * A small machine with faults, on which every clock has 1 GHz. `read` and `write` bypass the faults.
 * @param overrides given the machine's bus, returns members to replace in the bus that the driver sees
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
    /** Compares every register that the driver wrote with the same register of an untouched copy of the machine. */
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

/** A bus on which each MSR has a write mask, as under msr-safe. An MSR with no mask cannot be read either. */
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

/**
 * A bus that records its register accesses.
 * @param failAt the number of an access to refuse
 * @param shown values to give for PCI dwords, by `function/offset`
 * @param after is called after each access
 * @param overrides further members of the bus to replace
 */
export function watch(bus, { failAt = -1, shown = {}, after = undefined, ...overrides } = {}) {
  const accesses = [];
  const record = (access, perform) => {
    if (accesses.push(access) - 1 === failAt) throw new BusError('EIO', 'injected');
    const result = perform();
    after?.(access);
    return result;
  };
  const own = {
    readMsr: (cpu, address) => record({ cpu, address }, () => bus.readMsr(cpu, address)),
    writeMsr: (cpu, address, value) => record({ cpu, address, value }, () => bus.writeMsr(cpu, address, value)),
    readPci: (name, offset) => record({ name, offset }, () => shown[`${name}/${offset}`] ?? bus.readPci(name, offset)),
    writePci: (name, offset, value) => record({ name, offset, value }, () => bus.writePci(name, offset, value)),
    readMmio: (physical) => record({ physical }, () => bus.readMmio(physical)),
    ...overrides,
  };
  const forward = (key) => (typeof bus[key] === 'function' ? bus[key].bind(bus) : bus[key]);
  return {
    bus: new Proxy({}, { get: (_, key) => (key in own ? own[key] : forward(key)) }),
    accesses,
    writes: () => accesses.filter(({ value }) => value !== undefined),
  };
}

export function measure(machine, request, span, bus = machine.bus) {
  const measurement = openDriver(bus).start(request);
  machine.advance(span);
  return measurement.stop();
}

export function startSampling(bus, request) {
  const sampling = openDriver(bus).sample(request);
  const samples = [];
  // `stop` throws the same error.
  sampling.samples.subscribe({ next: (sample) => samples.push(sample), error: () => undefined });
  return { sampling, samples };
}

export const valuesOf = ({ counts }) => counts.map(({ value }) => value);

/** Gives a function that says how often each event has really happened since this call. */
export function truthSince(machine, events, where = {}) {
  const now = () => events.map((event) => machine.trueCount(event, where));
  const start = now();
  return () => now().map((count, n) => count - start[n]);
}

/** Part of the usual number of runs, for a property that is slow. */
export const fewerRuns = (divisor) => ({ numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / divisor) });

import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { builtInNames } from '../../base/input/fixtures';
import { SimulatedMachine } from '../../sim';
import { capture } from '../../host/capture/capture';
import { asHost } from '../driver/linux/mock-linux';
import { pmulab, scratchFolder } from '../support/cli';

const save = scratchFolder();

/** All that software can learn of a machine without writing to it, and its true clocks. */
function portrait({ spec, registers: bus }, clocks = ['core', 'tsc', 'uncore', 'memory', 'link']) {
  const leaves = [0, 0x8000_0000].flatMap((first) => Array.from({ length: 0x28 }, (_, index) => first + index));
  const online = bus.onlineCpus();
  const { ticksPerSecond, ticksPerCycle } = spec.timebase;
  const used = new Set(['tsc', ...spec.part.units.map(({ clock }) => clock)]);
  return {
    cpus: spec.cpus,
    online,
    cpuid: [online[0], online.at(-1)].map((cpu) =>
      leaves.map((leaf) => [0, 1, 2, 3].map((sub) => bus.cpuid(cpu, leaf, sub))),
    ),
    pci: [...(spec.pci ?? [])].map(([name, { constants }]) => [name, constants]),
    units: spec.units.map(({ unit, boxes, counters, working }) => [unit.name, boxes, counters, working?.(0)]),
    clocks: clocks.filter((clock) => used.has(clock)).map((clock) => ticksPerSecond / ticksPerCycle[clock]),
  };
}

function roundTrip(settings, options?) {
  const system = asHost(settings, options);
  const path = join(save.folder, 'host.yaml');
  expect(pmulab('capture -o', path)).toMatchObject({ status: 0, out: [], err: [] });
  expect([system.writes, system.opens.filter(([, mode]) => mode !== 'read'), system.openPaths]).toEqual([[], [], []]);
  return { host: system.machine, copy: new SimulatedMachine(path), text: readFileSync(path, 'utf8') };
}

test.each(builtInNames('machine'))('the capture of %s simulates the same machine', (name) => {
  const { host, copy, text } = roundTrip(name);
  expect(portrait(copy)).toEqual(portrait(host));
  expect(text).not.toMatch(/otherwise|finds|hidden/);
  expect(text.split(/[\s:]+/)).not.toContain(hostname());
});

test.each([
  {
    extends: 'zen5',
    sockets: 2,
    cores: 12,
    complexes: 4,
    smt: false,
    umcs: [0, 2, 9],
    fabric_counters: 4,
    signature: 0xb40f40,
  },
  { extends: 'zen5', cores: 5, umcs: 0, fabric_counters: 0, clocks: { core: '4567MHz', tsc: '2596MHz' } },
  { extends: 'zen5', cores: 8, complexes: 2, offline: '0,4-7,12-15' },
  { extends: 'zen5', cores: 4, offline: '4-7' },
  { extends: 'zen5', complexes: [4, 8], offline: '5' },
  { extends: 'zen5', cores: 32, complexes: 2 },
  { extends: 'zen5', sockets: 2, cores: 2, offline: '2,3,6,7' },
  {
    extends: 'skylake',
    cores: 2,
    smt: false,
    cbos: 3,
    host_bridge: 0x1904,
    imc_base: 0x7f_ffff_8000,
    clocks: { uncore: '2.7GHz' },
  },
  { extends: 'kabylake', cores: 6, imc_base: 0, offline: '0,5,11' },
  { extends: 'skylake', offline: '4-7' },
  { extends: 'skylake-sp', sockets: 1, cores: 10, chas: 13, links: 2, clocks: { core: '3.7GHz', tsc: '3.3GHz' } },
  { extends: 'skylake-sp', sockets: 8, cores: 28, smt: false },
  { extends: 'skylake-sp', cores: 3, offline: '3-5,9-11' },
  {
    extends: 'skylake-sp',
    cores: 4,
    channels: [0, 1, 3, 4],
    per_socket: [
      { node: 1, segment: 1, buses: [0x00, 0x11, 0x36, 0x5b, 0x60], capid6: 0x0fbbdf7e, trained_links: [1] },
      { node: 0, links: 2, dimms: [0, 3] },
    ],
  },
  { extends: 'westmere-dp', sockets: 4, cores: 3, offline: '1,13' },
  { extends: 'bonnell', cores: 1, smt: false },
  { extends: 'knl', cores: 68 },
  { extends: 'silvermont', cores: 8, last_leaf: 0xd },
])('and so does that of %j', (settings) => {
  const { host, copy } = roundTrip(settings);
  expect(portrait(copy)).toEqual(portrait(host));
});

test('the core clock is found on the one CPU that runs, or else in a register', () => {
  const settings = { extends: 'skylake', clocks: { core: '1.5GHz' } };
  for (const workload of [{ cpus: '6' }, { cpus: 'none' }])
    expect(roundTrip(settings, { workload }).text).toContain('core: 1500MHz');
});

test('clocks that cannot be read are named in a note', () => {
  const { text } = roundTrip({ extends: 'skylake-sp', cores: 1, clocks: { memory: '1333MHz' } });
  expect(text).toMatch(/^# These clocks could not be read, and are the preset's: memory, link\./);
  expect(text).toContain('    buses: [0x0, 0x17, 0x3a, 0x5d]\n');
});

test('-j prints a machine file too', () => {
  const { machine } = asHost({ extends: 'haswell', cores: 3 });
  const { out, err } = pmulab('capture -j --machine host');
  expect([portrait(new SimulatedMachine(save('host.json', out[0]))), err]).toEqual([portrait(machine), []]);
});

/** A bus whose CPU n is the machine's `order[n]`. */
function renumbered(settings, order) {
  const { bus } = new SimulatedMachine(settings);
  return Object.assign(Object.create(bus), {
    onlineCpus: () => order.flatMap((cpu, id) => (cpu === undefined ? [] : [id])),
    cpuid: (cpu, ...leaf) => bus.cpuid(order[cpu], ...leaf),
  });
}

test('a host that numbers its CPUs across the sockets in turn keeps its topology, with a note', () => {
  const bus = renumbered({ extends: 'westmere-dp', cores: 2 }, [0, 2, 1, 3, 4, 6, undefined, 7]);
  expect(capture(bus, { presentCpus: 8 })).toEqual({
    settings: expect.objectContaining({ sockets: 2, cores: 2, smt: true, offline: '5' }),
    notes: [expect.stringContaining('numbers its CPUs otherwise')],
  });
});

test('a count of present CPUs that fits no topology is ignored', () => {
  const { bus } = new SimulatedMachine({ extends: 'skylake', cores: 2 });
  expect(capture(bus, { presentCpus: 5 }).settings).toMatchObject({ sockets: 1, cores: 2, smt: true });
});

test('a server whose PCI functions are hidden is captured, with notes', () => {
  const { bus } = new SimulatedMachine({ extends: 'skylake-sp', cores: 1 });
  const { settings, notes } = capture(Object.assign(Object.create(bus), { pciFunctions: () => [] }), {
    presentCpus: 4,
  });
  expect(settings).not.toHaveProperty('per_socket');
  expect(notes).toContain('The driver finds 0 uncore_imc boxes on the host, and this machine has 12.');
});

test('what cannot be read or modelled is an error, and leaves no file', () => {
  asHost({ extends: 'skylake-sp', cores: 1 }, { uid: 1000 });
  expect(pmulab('capture')).toMatchObject({
    status: 1,
    out: [],
    err: [expect.stringContaining('only root sees more')],
  });
  const bus = renumbered({ extends: 'haswell', sockets: 2, cores: 1, smt: false, signature: 0x506e3 }, [0, 1]);
  expect(() => capture(bus, { presentCpus: 2 })).toThrow(/^the model cannot stand for this machine: .*one socket/);
  expect(pmulab('capture --machine zen5')).toMatchObject({
    status: 2,
    err: [expect.stringContaining('pmulab exec --machine NAME')],
  });
});

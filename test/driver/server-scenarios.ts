// Random Skylake-SP machines for the property tests, and their uncore registers as literals.
import fc from 'fast-check';
import { createMachine } from '../../index';
import { boxes, EN, eventOf, FREEZE_ALL, fullDies, oneOfEach, WRAP } from '../conformance/skylake-sp/rig';
import { upTo } from '../support/numbers';

export const plainEvents = oneOfEach.map((box) => eventOf(box));
const digits = (value, count) => value.toString(16).padStart(count, '0');

const pick = (count, least = 0) => fc.subarray(upTo(count), { minLength: least });

const socketShapes = fc.record({
  slices: fc.oneof({ arbitrary: fc.subarray(upTo(28), { minLength: 1, maxLength: 4 }), weight: 5 }, pick(28, 24)),
  stacks: fc.integer({ min: 4, max: 6 }),
  links: fc.oneof(fc.constant(upTo(3)), pick(3)),
  untrained: fc.subarray(upTo(3), { maxLength: 1 }),
  channels: pick(6, 1),
  empty: pick(6),
});

/** A machine file, and its sockets as a test must know them. A socket with no CPU online is out of reach. */
const topologies = fc
  .record({
    shapes: fc.array(socketShapes, { minLength: 1, maxLength: 8, size: 'max' }),
    cores: fc.integer({ min: 1, max: 3 }),
    smt: fc.boolean(),
    nodes: fc.shuffledSubarray(upTo(8), { minLength: 8 }),
    numbers: fc.shuffledSubarray(upTo(256).slice(1), { minLength: 48, maxLength: 48 }),
    segments: fc.option(fc.uniqueArray(fc.nat(0xffff), { minLength: 8, maxLength: 8 }), { freq: 2 }),
    onBusZero: fc.nat(7),
    offline: fc.uniqueArray(fc.nat(15), { maxLength: 4 }),
  })
  .map(({ shapes, cores, smt, nodes, numbers, segments, onBusZero, offline }) => {
    const cpus = upTo(shapes.length * cores * (smt ? 2 : 1));
    const online = cpus.filter((cpu) => cpu === cpus.length - 1 || !offline.includes(cpu));
    const per_socket = shapes.map(({ slices, stacks, links, untrained, channels, empty }, socket) => ({
      node: nodes[socket],
      segment: segments?.[socket] ?? 0,
      buses: upTo(stacks).map((n) => (n === 0 && socket === onBusZero ? 0 : numbers[segments ? n : 6 * socket + n])),
      capid6: slices.reduce((bits, slice) => bits + 2 ** slice, 0),
      links,
      trained_links: links.filter((link) => shapes.length > 1 && !untrained.includes(link)),
      channels,
      dimms: channels.filter((channel, n) => n === 0 || !empty.includes(channel)),
    }));
    const sockets = per_socket.map((own, id) => ({
      ...own,
      id,
      chas: shapes[id].slices.length,
      cpus: online.filter((cpu) => Math.floor(cpu / cores) % shapes.length === id),
    }));
    return {
      settings: {
        ...{ extends: 'skylake-sp', clocks: fullDies.clocks, sockets: shapes.length, cores, smt, per_socket },
        offline: cpus.filter((cpu) => !online.includes(cpu)),
      },
      sockets: sockets.filter(({ cpus }) => cpus.length > 0),
    };
  });

/** The boxes that work in a socket, each with the CPU or the PCI function through which it is reached. */
export function boxesIn({ chas, buses, trained_links, dimms, segment, cpus }) {
  const [stacks, links] = [upTo(buses.length), trained_links];
  const ranks = { cha: upTo(chas), iio: stacks, irp: stacks, imc: dimms, upi: links, m3upi: links };
  return boxes
    .filter(({ unit, rank }) => ranks[unit]?.includes(rank) ?? true)
    .map((box) => ({
      ...box,
      owner: box.pci ? `${digits(segment, 4)}:${digits(buses[box.pci[0]], 2)}:${box.pci[1]}` : cpus[0],
    }));
}

/** All of a box's registers that a driver must put back. In PCI space, they are dwords. */
export function registersOf({ unit, pci, controls, counts, unitControl, filters = [] }) {
  const both = (addresses) => addresses.flatMap((at) => [at, at + 4]);
  return [
    ...(unit === 'upi' ? both(controls) : controls),
    ...(pci ? both(counts) : counts),
    ...(unitControl ? [unitControl] : []),
    ...filters,
    ...({ ubox: [0x703, 0x704, 0x700], imc: [0xf0, 0xd0, 0xd4] }[unit] ?? []),
  ];
}

const peek = (bus, { pci, owner }, at) => (pci ? bus.readPci(owner, at) : bus.readMsr(owner, at));
const poke = (bus, { pci, owner }, at, value) =>
  pci ? bus.writePci(owner, at, value & 0xffff_ffffn) : bus.writeMsr(owner, at, value);

export const dump = (bus, sockets) =>
  sockets
    .flatMap(boxesIn)
    .flatMap((box) => registersOf(box).map((at) => `${box.owner} ${at.toString(16)} ${peek(bus, box, at)}`));

/** What an earlier tool may have left in a box: anything at all, short of a running counter. */
function soil(bus, box, { noise, isFrozen }) {
  const { controls, counts, filters = [], unitControl, unit, pci } = box;
  for (const at of controls) poke(bus, box, at, noise & ~EN);
  for (const at of filters) poke(bus, box, at, noise >> 7n);
  if (unit === 'upi') for (const at of controls) poke(bus, box, at + 4, noise >> 32n);
  for (const at of counts) poke(bus, box, at, WRAP - 1n - (noise & 0xffn));
  if (pci) for (const at of counts) poke(bus, box, at + 4, 0xffffn);
  if (unitControl && isFrozen) poke(bus, box, unitControl, 0x10100n);
}

export const scenarios = fc.record({
  topology: topologies,
  dirt: fc.array(fc.option(fc.record({ noise: fc.bigInt(0n, 2n ** 64n - 1n), isFrozen: fc.boolean() })), {
    minLength: 1,
    maxLength: 7,
  }),
  frozen: pick(8),
  chosen: fc.option(pick(8), { freq: 2 }),
});

/** The plain event of a box happens rank + 1 times a nanosecond. The rest follows from traffic, which is uneven. */
export function build({ topology: { settings, sockets }, dirt, frozen, chosen }) {
  const all = sockets.flatMap(boxesIn);
  const events = Object.fromEntries(all.map((box) => [eventOf(box, box.name), box.rank + 1]));
  const numa = { remote: settings.sockets > 1 ? 0.25 : 0 };
  const machine = createMachine(settings, { workload: { memory: { read: '9GB/s', write: '4GB/s' }, numa, events } });
  all.forEach((box, n) => dirt[n % dirt.length] && soil(machine.bus, box, dirt[n % dirt.length]));
  for (const { id, cpus } of sockets) if (frozen.includes(id)) machine.bus.writeMsr(cpus[0], 0x700, FREEZE_ALL | 2n);
  const some = sockets.filter(({ id }) => chosen?.includes(id));
  const cpus = some.length > 0 ? some.map(({ cpus }) => cpus.at(-1)) : undefined;
  return { machine, sockets, measured: cpus ? some : sockets, cpus };
}

/** Whether a socket's counters can count. A freeze cannot be read, so UCLK is tried. */
export function isRunning(machine, cpu) {
  const { bus } = machine;
  bus.writeMsr(cpu, 0x704, 0n);
  bus.writeMsr(cpu, 0x703, EN);
  machine.advance('10ns');
  return bus.readMsr(cpu, 0x704) > 0n;
}

/** The sockets of the conformance tests' machine. */
export const fullSockets = fullDies.per_socket.map(({ buses }, id) => ({
  ...{ id, buses, segment: 0, chas: 28 },
  ...{ trained_links: upTo(3), dimms: upTo(6), cpus: [4 * id] },
}));

import { BusError, createMachine } from '../../../index';
import { upTo } from '../../support/numbers';

export const WRAP = 1n << 48n;
export const [EN, OV_EN, EDGE, INVERT] = [1n << 22n, 1n << 20n, 1n << 18n, 1n << 23n];
export const [FREEZE_ALL, WAKE, UNFREEZE_ALL] = [1n << 63n, 1n << 62n, 1n << 61n];
export const thresh = (value) => BigInt(value) << 24n;
const from = (first, count) => upTo(count).map((n) => first + n);

const quad = { unitControl: 0xf4, status: 0xf8, controls: [0xd8, 0xdc, 0xe0, 0xe4], counts: [0xa0, 0xa8, 0xb0, 0xb8] };

/**
 * Every box of a full die. `config` is a plain event of its unit, `bit` its place in the global status, and `pci` its
 * root bus, its slot and its device ID.
 */
export const boxes = [
  { unit: 'ubox', rank: 0, config: 0x442n, bit: 1, status: 0x708, controls: [0x705, 0x706], counts: [0x709, 0x70a] },
  {
    ...{ unit: 'pcu', rank: 0, config: 0x60n, bit: 2, unitControl: 0x710, status: 0x716, filters: [0x715] },
    ...{ controls: from(0x711, 4), counts: from(0x717, 4) },
  },
  ...upTo(28).map((rank) => {
    const base = 0xe00 + 0x10 * rank;
    return {
      ...{ unit: 'cha', rank, config: 0x153n, bit: 3 + rank, unitControl: base, status: base + 7 },
      ...{ controls: from(base + 1, 4), counts: from(base + 8, 4), filters: [base + 5, base + 6] },
    };
  }),
  ...[0xa40, 0xa60, 0xa80, 0xaa0, 0xac0, 0xae0].map((base, rank) => ({
    ...{ unit: 'iio', rank, config: 0x0fn, bit: [56, 57, 58, 59, 60][rank], unitControl: base, status: base + 7 },
    ...{ controls: from(base + 8, 4), counts: from(base + 1, 4) },
  })),
  ...[0xa58, 0xa78, 0xa98, 0xab8, 0xad8, 0xaf8].map((base, rank) => ({
    ...{ unit: 'irp', rank, config: 0x02n, bit: [56, 57, 58, 59, 60][rank], unitControl: base, status: base + 7 },
    ...{ controls: from(base + 3, 2), counts: from(base + 1, 2) },
  })),
  ...['0a.2', '0a.6', '0b.2', '0c.2', '0c.6', '0d.2'].map((slot, rank) => ({
    ...{ unit: 'imc', rank, config: 0x10n, bit: rank < 3 ? 39 : 40, ...quad },
    pci: [2, slot, [0x2042, 0x2046, 0x204a][rank % 3]],
  })),
  ...['08.0', '09.0'].map((slot, rank) => ({
    ...{ unit: 'm2m', rank, config: 0x23n, bit: 62 + rank, pci: [2, slot, 0x2066], unitControl: 0x258, status: 0x260 },
    ...{ controls: [0x228, 0x230, 0x238, 0x240], counts: [0x200, 0x208, 0x210, 0x218] },
    filters: [0x268, 0x26c, 0x270, 0x274, 0x278],
  })),
  ...['0e.0', '0f.0', '10.0'].map((slot, rank) => ({
    ...{ unit: 'upi', rank, config: 0x40n, bit: 41 + rank, pci: [3, slot, 0x2058], unitControl: 0x378, status: 0x37c },
    ...{ controls: [0x350, 0x358, 0x360, 0x368], counts: [0x318, 0x320, 0x328, 0x330] },
  })),
  ...['12.1', '12.2', '12.5'].map((slot, rank) => ({
    ...{ unit: 'm3upi', rank, config: 0x2bn, bit: [46, 46, 47][rank], ...quad },
    ...{ controls: [0xd8, 0xdc, 0xe0], counts: [0xa0, 0xa8, 0xb0] },
    pci: [3, slot, [0x204d, 0x204e, 0x204d][rank]],
  })),
].map((box) => ({ ...box, name: `uncore_${box.unit}_${box.rank}` }));

export const boxOf = (unit, rank = 0) => boxes.find((box) => box.unit === unit && box.rank === rank);
export const oneOfEach = boxes.filter(({ rank }) => rank === 0);
export const eventOf = ({ unit, config }, pmu = `uncore_${unit}`) => `${pmu}/config=0x${config.toString(16)}/`;

/** A workload in which every unit's plain event has this rate or pattern. */
export const everywhere = (rate) => ({ events: Object.fromEntries(oneOfEach.map((box) => [eventOf(box), rate])) });
/** One in which no two boxes of a unit have the same rate. */
export const byRank = { events: Object.fromEntries(boxes.map((box) => [eventOf(box, box.name), box.rank + 1])) };

const BUSES = [
  [0x00, 0x17, 0x3a, 0x5d, 0x60, 0x70],
  [0x80, 0x85, 0xae, 0xd7, 0xe0, 0xf0],
];

/** Two full dies with four cores each. Every clock is 1 GHz, so a cycle is the same in every box. */
export const fullDies = {
  extends: 'skylake-sp',
  cores: 4,
  chas: 28,
  per_socket: BUSES.map((buses) => ({ buses })),
  clocks: { core: '1GHz', tsc: '1GHz', uncore: '1GHz', memory: '1GHz', link: '1GHz' },
};

/** The machine with short names for its accesses, which go to socket 0 unless told otherwise. */
export function rig(workload = everywhere(1), settings = {}) {
  const machine = createMachine({ ...fullDies, ...settings }, { workload });
  const { bus } = machine;
  const pmis = [];
  bus.pmi.subscribe(({ cpu }) => pmis.push(cpu));
  const read = (address, cpu = 0) => bus.readMsr(cpu, address);
  const write = (address, value, cpu = 0) => bus.writeMsr(cpu, address, value);
  const run = (ns) => machine.advance({ ns });

  /** One box's registers. In PCI space, counters and UPI controls are two dwords. */
  function open(box, socket = 0) {
    const name = box.pci && `0000:${BUSES[socket][box.pci[0]].toString(16)}:${box.pci[1]}`;
    const isWide = (at) => [...box.counts, ...(box.unit === 'upi' ? box.controls : [])].includes(at) || at === 0xd0;
    const get = (at) =>
      name ? bus.readPci(name, at) | (isWide(at) ? bus.readPci(name, at + 4) << 32n : 0n) : read(at, 4 * socket);
    const set = (at, value) => {
      if (!name) return write(at, value, 4 * socket);
      if (isWide(at)) bus.writePci(name, at + 4, value >> 32n);
      bus.writePci(name, at, value & 0xffff_ffffn);
    };
    const start = (n = 0, bits = 0n, preload = 0n) => {
      set(box.counts[n], preload);
      set(box.controls[n], box.config | EN | bits);
    };
    /** Programs a whole control, and returns what its counter gains. */
    const count = (control, n = 0, cycles = 1000) => {
      set(box.counts[n], 0n);
      set(box.controls[n], control);
      run(cycles);
      return get(box.counts[n]);
    };
    return { get, set, start, count, value: (n = 0) => get(box.counts[n]), status: () => get(box.status) };
  }
  return { machine, bus, pmis, read, write, run, open };
}

/** The error code of a refused access. */
export function refusal(access) {
  try {
    access();
    return undefined;
  } catch (error) {
    if (error instanceof BusError) return error.code;
    throw error;
  }
}

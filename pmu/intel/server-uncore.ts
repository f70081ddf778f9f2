import { range } from '../../base/collections';
import { type Field, field, type Layout, layout, type LayoutOptions } from '../layout';
import type { UnitType } from '../unit';
import { type BoxMap, clockFields, freeRunningBox, pcuFilter, run, serverBox } from './server-box';
import { busMapMsr, chaCountMsr } from './server-discovery';
import * as units from './server-units';
import { boxOverflow, type BoxRegisters, governedBoxes, type Uncore, type UncoreUnit } from './uncore';

export const MOST_CHAS = 28;
export const MOST_STACKS = 6;
export const MOST_CHANNELS = 6;
export const MOST_LINKS = 3;

/** Server uncore manual, Table 1-4. */
export const unitControlLayout = layout(
  {
    // Neither reset touches the filters, the status, or the fixed counter, which has a reset of its own.
    resetControls: field('rst_ctrl', 0, 'write-only', { does: 'reset-control', generalOnly: true }),
    resetCounters: field('rst_ctrs', 1, 'write-only', { does: 'reset-count', generalOnly: true }),
    freeze: field('frz', 8, 'read-write', { does: 'freeze' }),
    mustBeOne: field('rsv', '17:16'),
  },
  { width: 32 },
);

const box: typeof serverBox = (unit, rank, map, more) => serverBox(unit, rank, { unitControlLayout, ...map }, more);

const ubox = box(
  units.uboxUnit,
  0,
  {
    prefix: 'U_MSR',
    unitStatus: 0x708,
    controls: run(0x705, 2),
    counts: run(0x709, 2),
    fixed: { control: 0x703, count: 0x704, layout: layout(clockFields.plain) },
  },
  { globalBit: 1, fixedGlobalBit: 0 },
);

const pcu = box(
  units.pcuUnit,
  0,
  {
    prefix: 'PCU_MSR',
    unitControl: 0x710,
    unitStatus: 0x716,
    controls: run(0x711, 4),
    counts: run(0x717, 4),
    filters: pcuFilter,
  },
  { globalBit: 2 },
);

/** A filter register's fields, from their places in `config1`. */
function filterLayout(fields: Readonly<Record<string, Field>>, shift: number, options: LayoutOptions): Layout {
  const here = Object.entries(fields).flatMap(([key, { name, bits }]) => {
    const [high = 0, low = high] = bits.split(':').map((bit) => Number(bit) - shift);
    return high >= 0 && low < 32
      ? [[key, field(name, high === low ? high : `${Math.min(high, 31)}:${Math.max(low, 0)}`)] as const]
      : [];
  });
  return layout(Object.fromEntries(here), options);
}

const chaFilter0 = filterLayout(units.chaFilter, 0, { otherBits: 'kept' });
const chaFilter1 = filterLayout(units.chaFilter, 32, { otherBits: 'kept', reset: units.FILTER1_OFF });

/** A CHA, an IIO and an IRP all have their unit control and status at these offsets. */
function msrBox(prefix: string, base: number): Pick<BoxMap, 'prefix' | 'unitControl' | 'unitStatus'> {
  return { prefix, unitControl: base, unitStatus: base + 7 };
}

function cha(n: number): BoxRegisters {
  const base = 0xe00 + 0x10 * n;
  const filters = {
    filter0: ['BOX_FILTER0', base + 5, chaFilter0],
    filter1: ['BOX_FILTER1', base + 6, chaFilter1],
  } as const;
  const map = { ...msrBox(`C${n}_MSR`, base), controls: run(base + 1, 4), counts: run(base + 8, 4), filters };
  return box(units.chaUnit, n, map, { globalBit: 3 + n });
}

/** An IIO and its IRP share a bit of the global status. The sixth stack has no bit. */
const stackBit = (stack: number): number | undefined => (stack < 5 ? 56 + stack : undefined);

function iio(stack: number): BoxRegisters {
  const base = 0xa40 + 0x20 * stack;
  const map = { ...msrBox(`IIO${stack}_MSR`, base), controls: run(base + 8, 4), counts: run(base + 1, 4) };
  return box(units.iioUnit, stack, map, { globalBit: stackBit(stack) });
}

function irp(stack: number): BoxRegisters {
  const base = 0xa58 + 0x20 * stack;
  const map = { ...msrBox(`IRP${stack}_MSR`, base), controls: run(base + 3, 2), counts: run(base + 1, 2) };
  return box(units.irpUnit, stack, map, { globalBit: stackBit(stack) });
}

/** Server uncore manual, Tables 1-11, 1-12 and 2-134. */
const iioFreeRunning = (stack: number): BoxRegisters =>
  freeRunningBox(units.iioFreeRunningUnit, stack, [
    [`IIO${stack}_MSR_PMON_FRCTR_IOCLK`, 0xa45 + 0x20 * stack, units.freeRunningConfig(units.IIO_CLOCK_UMASK)],
    ...units.iioFreeRunning.map(
      ({ name, umask, offset }) =>
        [`IIO${stack}_MSR_PMON_FRCTR_${name}`, 0xb00 + 0x10 * stack + offset, units.freeRunningConfig(umask)] as const,
    ),
  ]);

const residency = (unit: UnitType, level: string, first: number): UncoreUnit => ({
  unit,
  boxes: [
    freeRunningBox(unit, 0, [
      [`MSR_${level}_C3_RESIDENCY`, first, units.residencyCodes.c3],
      [`MSR_${level}_C6_RESIDENCY`, first + 1, units.residencyCodes.c6],
    ]),
  ],
});

const [MEMORY_BUS, LINK_BUS] = [2, 3];

/** Channels 0 to 2 belong to the first controller, and 3 to 5 to the second. */
function imc(rank: number): BoxRegisters {
  const [controller, channel] = [Math.floor(rank / 3), rank % 3];
  const fixed = {
    control: 0xf0,
    count: 0xd0,
    layout: layout(clockFields.withReset, { width: 32 }),
  };
  const map = {
    prefix: `MC${controller}_CH${channel}_PCI`,
    unitControl: 0xf4,
    unitStatus: 0xf8,
    controls: run(0xd8, 4, 4),
    counts: run(0xa0, 4, 8),
    fixed,
  };
  const pci = {
    bus: MEMORY_BUS,
    device: 10 + 2 * controller + (channel >> 1),
    function: channel === 1 ? 6 : 2,
    id: 0x2042 + 4 * channel,
  };
  return box(units.imcUnit, rank, map, { globalBit: 39 + controller, fixedComesFirst: true, pci });
}

function m2m(n: number): BoxRegisters {
  const part = (shift: number): Layout => filterLayout(units.m2mMatch, shift, { width: 32 });
  const filters = {
    match0: ['ADDRMATCH0', 0x268, part(32)],
    match1: ['ADDRMATCH1', 0x26c, part(64)],
    mask0: ['ADDRMASK0', 0x270, part(96)],
    mask1: ['ADDRMASK1', 0x274, part(128)],
    opcode: ['OPCODE_MM', 0x278, part(0)],
  } as const;
  const map = {
    prefix: `M2M${n}_PCI`,
    unitControl: 0x258,
    unitStatus: 0x260,
    controls: run(0x228, 4, 8),
    counts: run(0x200, 4, 8),
    filters,
  };
  return box(units.m2mUnit, n, map, {
    globalBit: 62 + n,
    pci: { bus: MEMORY_BUS, device: 8 + n, function: 0, id: 0x2066 },
  });
}

function upi(link: number): BoxRegisters {
  const map = {
    prefix: `UPI_L${link}_PCI`,
    unitControl: 0x378,
    unitStatus: 0x37c,
    controls: run(0x350, 4, 8),
    counts: run(0x318, 4, 8),
  };
  return box(units.upiUnit, link, map, {
    globalBit: 41 + link,
    pci: { bus: LINK_BUS, device: 14 + link, function: 0, id: 0x2058 },
  });
}

/** Linux's functions (`events/intel/uncore_snbep.c`). Writes to the manual's functions 0 and 4 have crashed machines. */
function m3upi(link: number): BoxRegisters {
  const map = {
    prefix: `M3_L${link}_PCI`,
    unitControl: 0xf4,
    unitStatus: 0xf8,
    controls: run(0xd8, 3, 4),
    counts: run(0xa0, 3, 8),
  };
  const pci = { bus: LINK_BUS, device: 18, function: link === 2 ? 5 : link + 1, id: link === 1 ? 0x204e : 0x204d };
  return box(units.m3upiUnit, link, map, { globalBit: link === 2 ? 47 : 46, pci });
}

const allUnits: readonly UncoreUnit[] = [
  { unit: units.uboxUnit, boxes: [ubox] },
  { unit: units.pcuUnit, boxes: [pcu] },
  { unit: units.chaUnit, boxes: range(MOST_CHAS).map(cha) },
  { unit: units.iioUnit, boxes: range(MOST_STACKS).map(iio) },
  { unit: units.irpUnit, boxes: range(MOST_STACKS).map(irp) },
  { unit: units.iioFreeRunningUnit, boxes: range(MOST_STACKS).map(iioFreeRunning) },
  { unit: units.imcUnit, boxes: range(MOST_CHANNELS).map(imc) },
  { unit: units.m2mUnit, boxes: range(2).map(m2m) },
  { unit: units.upiUnit, boxes: range(MOST_LINKS).map(upi) },
  { unit: units.m3upiUnit, boxes: range(MOST_LINKS).map(m3upi) },
  residency(units.coreResidencyUnit, 'CORE', 0x3fc),
  residency(units.packageResidencyUnit, 'PKG', 0x3f8),
];
const governs = governedBoxes(allUnits);

/** Server uncore manual, Table 1-2. */
export const globalFields = {
  cores: field('pmi_core_sel', '27:0', 'read-write', { does: 'route-pmi' }),
  unfreeze: field('unfrz_all', 61, 'write-only', { does: 'unfreeze' }),
  wake: field('wk_on_pmi', 62),
  freeze: field('frz_all', 63, 'write-only', { does: 'freeze', shutByPmi: true }),
};

/** Server uncore manual, Table 1-3. */
const statusFields = Object.entries({
  ov_u_fixed: '0',
  ov_u: '1',
  ov_p: '2',
  ov_c: '30:3',
  ov_mc: '40:39',
  ov_upi: '43:41',
  ov_m3upi: '47:46',
  ov_iio: '60:56',
  ov_m2m: '63:62',
});

export const serverUncore: Uncore = {
  kind: 'server',
  globalFields,
  globalControl: {
    name: 'U_MSR_PMON_GLOBAL_CTL',
    address: 0x700,
    scope: 'socket',
    governs,
    layout: layout(globalFields),
  },
  globalStatus: {
    name: 'U_MSR_PMON_GLOBAL_STATUS',
    address: 0x701,
    governs,
    scope: 'socket',
    layout: layout(Object.fromEntries(statusFields.map(([name, bits]) => [name, boxOverflow(name, bits)]))),
  },
  descriptors: [chaCountMsr, busMapMsr],
  units: allUnits,
};

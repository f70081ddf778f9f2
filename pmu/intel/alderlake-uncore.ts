// The uncore of Alder Lake and Raptor Lake (Linux, `events/intel/uncore_snb.c`). PCM (`bw.cpp`) confirms the free-running
// counters of reads and writes. Neither PCM nor LIKWID has the programmable units, so nothing writes those on a host.
import { range } from '../../base/collections';
import { countLayout, field, layout, type Layout } from '../layout';
import { counterDefs, type RegisterDef } from '../register-def';
import type { UnitType } from '../unit';
import * as skylake from './client-uncore';
import { freeRunningConfig } from './server-units';
import { type BoxRegisters, governedBoxes, type Uncore, type UncoreUnit } from './uncore';

export const MEMORY_CONTROLLERS = 2;

/** The host bridge's base address has these bits. Each memory controller has a window of its own after it. */
export const controllerWindows = { baseMask: 0x3ff_fffe_0000n, bytes: 0x1_0000n };

/** The register that counts the CBos has four bits. Unlike Skylake's, it holds their number itself. */
export const MOST_ALDER_LAKE_CBOS = 15;

const unconfirmed = (unit: UnitType, more: Partial<UnitType> = {}): UnitType => ({
  ...unit,
  ...more,
  isUnconfirmed: true,
});

const { event, umask, edge } = skylake.cboUnit.control.fields;
const inMemory = { ...skylake.imcUnit, width: 64, fixed: undefined };

/** Linux's name and unit mask, and the offset, of each free-running counter. They count cache lines. */
export const FREE_RUNNING_LINES = [
  ['data_total', 0x10, 0xd840],
  ['data_read', 0x20, 0xd858],
  ['data_write', 0x30, 0xd8a0],
] as const;

export const alderLakeUnits = {
  cbo: unconfirmed(skylake.cboUnit, {
    control: layout({ ...skylake.cboUnit.control.fields, cmask: field('THR', '29:24') }, { otherBits: 'fault' }),
    termAliases: { ...skylake.cboUnit.termAliases, threshold: 'cmask' },
  }),
  arb: unconfirmed(skylake.arbUnit),
  clock: unconfirmed(skylake.clockUnit),
  imc: unconfirmed(inMemory, {
    control: layout({ event, chmask: field('chmask', '11:8'), edge }, { width: 32 }),
    terms: ['event', 'chmask', 'edge'],
    countsWhenSelected: true,
  }),
  imcFreeRunning: {
    ...inMemory,
    name: 'uncore_imc_free_running',
    title: 'Memory controller, free-running',
    control: layout({ event, umask }),
    terms: ['event', 'umask'],
    fixed: FREE_RUNNING_LINES.map(([, mask]) => ({ config: freeRunningConfig(mask) })),
  },
} satisfies Record<string, UnitType>;

const { cbo, arb, clock, imc, imcFreeRunning } = alderLakeUnits;

const resets = {
  resetControls: field('rst_ctrl', 1, 'write-only', { does: 'reset-control' }),
  resetCounters: field('rst_ctrs', 2, 'write-only', { does: 'reset-count' }),
};
const boxControl = layout({ freeze: field('frz', 0, 'read-write', { does: 'freeze' }), ...resets }, { width: 32 });

const inWindow = (rank: number, name: string, address: number, own: Layout): RegisterDef => ({
  name: `MC${rank}_${name}`,
  space: 'mmio',
  address,
  scope: 'socket',
  layout: own,
});

const imcBox = (rank: number): BoxRegisters => ({
  globalBit: undefined,
  unitControl: { ...inWindow(rank, 'PMON_UNIT_CTL', 0xd9c4, boxControl), box: { unit: imc, rank } },
  general: range(5).map((n) =>
    counterDefs(
      { unit: imc, rank },
      n,
      inWindow(rank, `PMON_CTL${n}`, 0xd9d0 + 4 * n, imc.control),
      inWindow(rank, `PMON_CTR${n}`, 0xd9e8 + 8 * n, countLayout(64)),
    ),
  ),
});

const freeRunningBox = (rank: number): BoxRegisters => ({
  general: [],
  globalBit: undefined,
  freeRunning: FREE_RUNNING_LINES.map(([name, mask, address]) => [
    {
      ...inWindow(rank, name.toUpperCase(), address, countLayout(64, { writesFault: true })),
      box: { unit: imcFreeRunning, rank },
    },
    freeRunningConfig(mask),
  ]),
});

/** Each of these boxes has its two controls and then its two counts, and the next box is eight MSRs on. */
const pairs = (unit: UnitType, name: string, boxes: number, first: number): UncoreUnit => ({
  unit,
  boxes: range(boxes).map((n) => skylake.pair(unit, n, `MSR_UNC_${name}_${n}`, first + 8 * n, first + 8 * n + 2)),
});

const inMsrs = [
  pairs(cbo, 'CBO', MOST_ALDER_LAKE_CBOS, 0x2000),
  pairs(arb, 'ARB', 2, 0x2fd0),
  { unit: clock, boxes: [skylake.clockBox(clock, 0x2fde)] },
];
const controllers = { unit: imc, boxes: range(MEMORY_CONTROLLERS).map(imcBox) };

/** It is in the second controller's window, and resets both controllers. */
export const controllersReset: RegisterDef = {
  ...inWindow(1, 'PMON_GLOBAL_CTL', 0xd9c0, layout(resets, { width: 32 })),
  governs: governedBoxes([controllers]),
};

/** Linux uses only the enable, so no source says how to route an interrupt. */
const globalFields = { enable: field('EN', 29, 'read-write', { does: 'enable' }) };

export const alderLakeUncore: Uncore = {
  kind: 'alderlake',
  units: [...inMsrs, controllers, { unit: imcFreeRunning, boxes: range(MEMORY_CONTROLLERS).map(freeRunningBox) }],
  globalFields,
  globalControl: {
    name: 'MSR_UNC_PERF_GLOBAL_CTRL',
    address: 0x2ff0,
    scope: 'socket',
    layout: layout(globalFields),
    governs: governedBoxes(inMsrs),
  },
  otherControls: [controllersReset],
  descriptors: [skylake.cboConfig],
};

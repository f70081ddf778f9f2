// Ice Lake-SP's uncore. Linux (`events/intel/uncore_snbep.c`) and LIKWID (`registers.h`) agree on every control and
// count here, and PCM (`types.h`) does on all but the M2PCIe's. PCM and LIKWID agree on the global control.
import { lazy, present } from '../../../base/collections';
import { field, layout } from '../../layout';
import { type BoxMap, clockFields, pcuFilter, run } from '../server-box';
import { chaCountMsr } from '../server-discovery';
import { globalFields, unitControlLayout } from '../server-uncore';
import { governedBoxes } from '../uncore';
import { BoxMaker } from './boxes';
import type { IcelakeUncore } from './layout';
import { freeRunningMasks, icelakeUnits as named } from './units';

const family = { named, idBase: 0x3400, ranksOfController: 3, channelBytes: 0x4000 };

/** Skylake-SP's bits. PCM still sets bits 17:16, but Linux and LIKWID do not. */
const { mustBeOne, ...unitControlFields } = unitControlLayout.fields;
const maker = new BoxMaker(family, layout({ ...unitControlFields, spare: mustBeOne }, { width: 32 }));

/** The CHAs are 14 MSRs apart, with a gap after the 18th. The last six come before the first. */
const chaBase = (n: number): number => (n >= 34 ? 0xb60 + 14 * (n - 34) : 0xe00 + 14 * (n >= 18 ? n + 1 : n));

function cha(n: number): BoxMap {
  const base = chaBase(n);
  return {
    prefix: `C${n}_MSR`,
    unitControl: base,
    unitStatus: base + 7,
    controls: run(base + 1, 4),
    counts: run(base + 8, 4),
    filters: { filter: ['BOX_FILTER', base + 5, layout({ tid: field('tid', '8:0') })] },
  };
}

const STACKS = [0x00, 0x20, 0x40, 0x90, 0xb0, 0xd0];
const STACK_BANDWIDTHS = [0xaa0, 0xab0, 0xac0, 0xb30, 0xb40, 0xb50];

/** A box of each I/O stack, from the first stack's unit control and the offsets of its other registers. */
const inStack =
  (name: string, first: number, status: number, control: number, counters: number) =>
  (stack: number): BoxMap => {
    const base = first + present(STACKS[stack]);
    return {
      prefix: `${name}${stack}_MSR`,
      unitControl: base,
      unitStatus: base + status,
      controls: run(base + control, counters),
      counts: run(base + 1, counters),
    };
  };

const { imc } = freeRunningMasks;
const units = [
  maker.unit(named.ubox, 1, () => ({
    prefix: 'U_MSR',
    unitStatus: 0x708,
    controls: run(0x705, 2),
    counts: run(0x709, 2),
    fixed: { control: 0x703, count: 0x704, layout: layout(clockFields.plain) },
  })),
  maker.unit(named.pcu, 1, () => ({
    prefix: 'PCU_MSR',
    unitControl: 0x710,
    unitStatus: 0x716,
    controls: run(0x711, 4),
    counts: run(0x717, 4),
    filters: pcuFilter,
  })),
  maker.unit(named.cha, 40, cha),
  maker.unit(named.iio, STACKS.length, inStack('IIO', 0xa50, 7, 8, 4)),
  maker.unit(named.irp, STACKS.length, inStack('IRP', 0xa4a, 5, 3, 2)),
  maker.unit(named.m2pcie, STACKS.length, inStack('M2PCIE', 0xa40, 5, 6, 4)),
  maker.iioFreeRunning(STACKS.map((offset, n) => ({ clock: 0xa55 + offset, inbound: present(STACK_BANDWIDTHS[n]) }))),
  maker.imc(),
  maker.imcFreeRunning([
    ['DDR_READ', 0x2290, imc.read],
    ['DDR_WRITE', 0x2298, imc.write],
    ['PMM_READ', 0x22a0, imc.persistentRead],
    ['PMM_WRITE', 0x22a8, imc.persistentWrite],
  ]),
  maker.m2m(),
  maker.upi(3, 2),
  maker.unit(
    named.m3upi,
    3,
    (link) => ({
      prefix: `M3_L${link}_PCI`,
      unitControl: 0xa0,
      unitStatus: 0xf8,
      controls: run(0xd8, 4, 4),
      counts: run(0xa8, 4, 8),
    }),
    (link) => ({ pci: { bus: 0, device: 5 + link, function: 1, id: 0x3446 } }),
  ),
];

/** No source gives the bits that route an interrupt on this part. */
const freezeFields = { freeze: globalFields.freeze, unfreeze: globalFields.unfreeze };
const governs = lazy(() => governedBoxes(units));

export const icelakeUncore: IcelakeUncore = {
  kind: 'icelake',
  ...family,
  units,
  globalFields: freezeFields,
  globalControl: {
    name: 'U_MSR_PMON_GLOBAL_CTL',
    address: 0x700,
    scope: 'socket',
    layout: layout(freezeFields),
    get governs() {
      return governs();
    },
  },
  chaCount: chaCountMsr,
  descriptors: [chaCountMsr],
};

import { cached, range } from '../../base/collections';
import { countLayout, field, type Layout, layout } from '../layout';
import { type CounterDefs, counterDefs } from '../register-def';
import type { UnitType } from '../unit';

/** No source gives these units' largest increment. This modelling choice sets how often the driver polls. */
const ASSUMED_MAX_INCREMENT = 255;

/** Zen 5 manual, section 1.5. The fields are in Linux's `events/amd/uncore.c`. */
export const l3Control = layout({
  event: field('EventSelect', '7:0'),
  umask: field('UnitMask', '15:8'),
  enable: field('Enable', 22),
  coreid: field('CoreId', '44:42'),
  enallslices: field('EnAllSources', 46),
  enallcores: field('EnAllCores', 47),
  sliceid: field('SourceId', '50:48'),
  threadmask: field('ThreadMask', '57:56'),
});

export const l3Unit: UnitType = {
  name: 'amd_l3',
  title: 'L3 cache',
  scope: 'complex',
  clock: 'core',
  control: l3Control,
  terms: ['event', 'umask', 'coreid', 'enallslices', 'enallcores', 'sliceid', 'threadmask'],
  termAliases: { enallsources: 'enallslices', sourceid: 'sliceid' },
  openFilter: [
    { term: 'threadmask', value: 3 },
    { term: 'enallcores', value: 1, unless: 'coreid' },
    { term: 'enallslices', value: 1, unless: 'sliceid' },
  ],
  manualNotation: 'L3Event',
  width: 48,
  overflow: 'wrap',
  maxIncrement: ASSUMED_MAX_INCREMENT,
  isCountedByCpuid: true,
};

/** The fields are in Linux's `perf_event.h`. */
export const fabricUnit: UnitType = {
  name: 'amd_df',
  title: 'Data fabric',
  scope: 'socket',
  clock: 'uncore',
  control: layout({
    event: field('EventSelect', '7:0,37:32'),
    umask: field('UnitMask', '15:8,27:24'),
    enable: field('Enable', 22),
  }),
  terms: ['event', 'umask'],
  manualNotation: 'DFEvent',
  width: 48,
  overflow: 'wrap',
  maxIncrement: ASSUMED_MAX_INCREMENT,
  isCountedByCpuid: true,
};

/** Zen 5 manual, section 2. The fields are in Linux's `perf_event.h`. */
export const umcUnit: UnitType = {
  name: 'amd_umc',
  title: 'Memory controller',
  scope: 'socket',
  clock: 'memory',
  control: layout({ event: field('EventSelect', '7:0'), umask: field('RdWrMask', '9:8'), enable: field('Enable', 31) }),
  terms: ['event', 'umask'],
  termAliases: { rdwrmask: 'umask' },
  width: 48,
  overflow: 'saturate',
  maxIncrement: ASSUMED_MAX_INCREMENT,
  isCountedByCpuid: true,
};

export const L3_COUNTERS = 6;
export const COUNTERS_PER_UMC = 4;
export const MOST_FABRIC_COUNTERS = 16;
/** The fabric has event codes for this many UMCs. */
export const MOST_UMCS = 16;

const wrappingCount = countLayout(48);
const saturatingCount = layout({ count: field('Count', '47:0'), overflow: field('Overflow', 48) });

interface Bank {
  readonly base: number;
  readonly count: Layout;
  names(rank: number, index: number): [control: string, count: string];
}

/** The base addresses are in Linux's `msr-index.h`. */
const banks = new Map<UnitType, Bank>([
  [l3Unit, { base: 0xc001_0230, count: wrappingCount, names: (_, n) => [`ChL3PmcCfg${n}`, `ChL3Pmc${n}`] }],
  [fabricUnit, { base: 0xc001_0240, count: wrappingCount, names: (_, n) => [`DF_PERF_CTL${n}`, `DF_PERF_CTR${n}`] }],
  [
    umcUnit,
    { base: 0xc001_0800, count: saturatingCount, names: (u, n) => [`UMC${u}_PERF_CTL${n}`, `UMC${u}_PERF_CTR${n}`] },
  ],
]);

const built = new Map<string, CounterDefs[]>();

/** Controls and counts alternate. The boxes follow each other in order of rank, not of UMC number. */
export function uncoreCounters(unit: UnitType, rank: number, counters: number): CounterDefs[] {
  const bank = banks.get(unit);
  if (!bank) return [];
  return cached(built, `${unit.name}/${rank}/${counters}`, () =>
    range(counters).map((index) => {
      const address = bank.base + 2 * (rank * counters + index);
      const [control, count] = bank.names(rank, index);
      return counterDefs(
        { unit, rank },
        index,
        { name: control, address },
        { name: count, address: address + 1, layout: bank.count },
      );
    }),
  );
}

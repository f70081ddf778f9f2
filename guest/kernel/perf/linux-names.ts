import { coreUnit as amdCoreUnit } from '../../../pmu/amd/core';
import { fabricUnit, l3Unit, umcUnit } from '../../../pmu/amd/uncore';
import type { UnitType } from '../../../pmu/unit';
import * as client from '../../../pmu/intel/client-uncore';
import * as server from '../../../pmu/intel/server-units';

/** How Linux's driver for a unit differs from the unit's declaration, or from Linux's other drivers. */
export interface LinuxTraits {
  /** Linux's name for each term, where it differs from pmulab's. */
  readonly renamed?: Readonly<Record<string, string>>;
  /** The terms that Linux does not list under `format/`. */
  readonly hidden?: readonly string[];
  /** The named events that measure data volume, and the bytes for each count. */
  readonly volumes?: { readonly events: RegExp; readonly bytes: number };
  /** The PMU's name has a number even if there is only one box. */
  readonly alwaysNumbered?: boolean;
  /** Linux's driver leaves it to generic code to refuse sampling, and gives ENODEV for a CPU that has no such box. */
  readonly isAmdUncore?: boolean;
  /** Linux lists no events, but pmulab lists its whole catalog, since `perf list` shows a PMU only by its events. */
  readonly namesAll?: boolean;
  /** The generic cache events that Linux calls invalid on this core. */
  readonly invalidCacheEvents?: RegExp;
}

const LINE_BYTES = 64;
const amd = { isAmdUncore: true, namesAll: true };
const thresh = { cmask: 'thresh' };

const traits = new Map<UnitType, LinuxTraits>([
  [amdCoreUnit, { invalidCacheEvents: /^node-(store|prefetch)/ }],
  [l3Unit, amd],
  [fabricUnit, amd],
  [umcUnit, { ...amd, alwaysNumbered: true, renamed: { umask: 'rdwrmask' } }],
  [client.imcUnit, { volumes: { events: /./, bytes: LINE_BYTES } }],
  [server.uboxUnit, { renamed: thresh }],
  [server.pcuUnit, { renamed: { ...thresh, occ_edge: 'occ_edge_det' }, hidden: ['occ_sel'] }],
  [server.chaUnit, { renamed: thresh, hidden: ['counter0'] }],
  [server.iioUnit, { renamed: thresh }],
  [server.irpUnit, { renamed: thresh }],
  [server.iioFreeRunningUnit, { volumes: { events: /^bw_/, bytes: 4 } }],
  [server.imcUnit, { renamed: thresh, volumes: { events: /^cas_count/, bytes: LINE_BYTES } }],
  [server.m2mUnit, { renamed: thresh, hidden: Object.keys(server.m2mMatch) }],
  [server.m3upiUnit, { renamed: thresh }],
  [
    server.upiUnit,
    { renamed: { ...thresh, umask_wide: 'umask' }, hidden: ['umask', 'umask_ext', ...Object.keys(server.upiMatch)] },
  ],
  [server.coreResidencyUnit, { hidden: ['umask'] }],
  [server.packageResidencyUnit, { hidden: ['umask'] }],
]);

/** `fe_thres` is libpfm4's name for a part of the `frontend` term. */
const coreTraits: LinuxTraits = { hidden: ['fe_thres'] };

export const traitsOf = (unit: UnitType): LinuxTraits =>
  traits.get(unit) ?? (unit.scope === 'thread' ? coreTraits : {});

/** The content of `caps/pmu_name`, for the Intel parts where it is not the part's name. Knights Corner has no file. */
export const corePmuNames: Readonly<Partial<Record<string, string>>> = {
  'skylake-sp': 'skylake',
  cascadelake: 'skylake',
  kabylake: 'skylake',
  coffeelake: 'skylake',
  'haswell-e': 'haswell',
  'ivybridge-e': 'ivybridge',
  'westmere-sp': 'westmere',
  'westmere-dp': 'westmere',
  knl: 'knights-landing',
  'goldmont-plus': 'goldmont_plus',
  airmont: 'silvermont',
};

/** The generic hardware events, by their `config`. */
export const hardwareEvents = [
  'cpu-cycles',
  'instructions',
  'cache-references',
  'cache-misses',
  'branch-instructions',
  'branch-misses',
  'bus-cycles',
  'stalled-cycles-frontend',
  'stalled-cycles-backend',
  'ref-cycles',
];

/** The other events that Linux lists under `cpu/events`, on the parts that have them. Some need PEBS, and are left out. */
export const otherCoreEvents = [
  ...['cycles-t', 'cycles-ct'],
  ...['tx', 'el'].flatMap((kind) =>
    ['start', 'commit', 'abort', 'capacity', 'conflict'].map((outcome) => `${kind}-${outcome}`),
  ),
];

/** The events of `perf stat --topdown`. Cycle events are scaled to slots, and with SMT they count the whole core. */
export const topDownEvents = [
  { name: 'topdown-total-slots', event: 'cycles', countsCycles: true },
  { name: 'topdown-slots-issued', event: 'UOPS_ISSUED.ANY' },
  { name: 'topdown-slots-retired', event: 'UOPS_RETIRED.RETIRE_SLOTS' },
  { name: 'topdown-fetch-bubbles', event: 'IDQ_UOPS_NOT_DELIVERED.CORE' },
  { name: 'topdown-recovery-bubbles', event: 'INT_MISC.RECOVERY_CYCLES', countsCycles: true, cmask: 1 },
];

/** The caches of the generic cache events, by number, each with its valid operations. */
export const caches = [
  { name: 'L1-dcache', operations: ['load', 'store', 'prefetch'] },
  { name: 'L1-icache', operations: ['load', undefined, 'prefetch'] },
  { name: 'LLC', operations: ['load', 'store', 'prefetch'] },
  { name: 'dTLB', operations: ['load', 'store', 'prefetch'] },
  { name: 'iTLB', operations: ['load'] },
  { name: 'branch', operations: ['load'] },
  { name: 'node', operations: ['load', 'store', 'prefetch'] },
];

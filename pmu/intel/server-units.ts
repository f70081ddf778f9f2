import { range } from '../../base/collections';
import { field, type Fields, layout } from '../layout';
import type { Filter, UnitType } from '../unit';
import { FIXED_EVENT, uncoreBounds } from './uncore';

export const overflowEnable = field('ov_en', 20);
export const counterEnable = field('en', 22);

/** Server uncore manual, Table 1-6. */
const common = {
  event: field('ev_sel', '7:0'),
  umask: field('umask', '15:8'),
  reset: field('rst', 17, 'write-only', { does: 'reset-count' }),
  edge: field('edge_det', 18),
  int: overflowEnable,
  enable: counterEnable,
  inv: field('invert', 23),
  cmask: field('thresh', '31:24'),
};

const NOT_TERMS = ['reset', 'int', 'enable'];

export function serverUnit(
  name: string,
  title: string,
  own: Fields,
  width: 32 | 64,
  more: Partial<UnitType> = {},
): UnitType {
  const control = layout({ ...common, ...own }, { width });
  return {
    name,
    title,
    scope: 'socket',
    clock: 'uncore',
    control,
    terms: Object.keys(control.fields).filter((key) => !NOT_TERMS.includes(key)),
    width: 48,
    overflow: 'wrap',
    ...uncoreBounds,
    numberedBySocket: true,
    edgeNeedsThreshold: true,
    ...more,
    termAliases: { thresh: 'cmask', t: 'cmask', edge_det: 'edge', invert: 'inv', ev_sel: 'event', ...more.termAliases },
  };
}

const narrowThreshold = field('thresh', '28:24');
const withClock = { fixed: [{ config: FIXED_EVENT }] };

export const uboxUnit = serverUnit(
  'uncore_ubox',
  'System configuration controller (UBox)',
  { cmask: narrowThreshold },
  64,
  withClock,
);

export const pcuBands = range(4).map((band) => field(`filt${8 * band + 7}_${8 * band}`, `${8 * band + 7}:${8 * band}`));
export const FIRST_BAND_EVENT = 0x0b;
export const PCU_OCCUPANCY_EVENT = 0x80;

/** Server uncore manual, Tables 2-272 and 2-274. */
export const pcuUnit = serverUnit(
  'uncore_pcu',
  'Power control unit',
  { cmask: narrowThreshold, occ_invert: field('occ_invert', 30), occ_edge: field('occ_edge_det', 31) },
  64,
  {
    termAliases: { occ_edge_det: 'occ_edge' },
    overlayTerms: { occ_sel: field('occ_sel', '15:14') },
    filterTerms: Object.fromEntries(pcuBands.map((band, index) => [`filter_band${index}`, band])),
    filters: pcuBands.map(({ mask }, band) => ({
      register: 'filter',
      mask,
      shift: 0,
      codes: [FIRST_BAND_EVENT + band],
    })),
  },
);

/** The CHA's filters (server uncore manual, Tables 2-54 and 2-55), placed as in `config1`: filter 1 starts at bit 32. */
export const chaFilter = {
  tid: field('tid', '8:0'),
  state: field('state', '26:17'),
  rem: field('rem', 32),
  loc: field('loc', 33),
  all_op: field('all_opc', 35),
  nm: field('nm', 36),
  not_nm: field('not_nm', 37),
  opc0: field('opc0', '50:41'),
  opc1: field('opc1', '60:51'),
  nc: field('nc', 62),
  isoc: field('isoc', 63),
};

export const chaEvents = { lookup: 0x34, inserts: 0x35, occupancy: 0x36, watch: 0x1f };
export const threadFilterEnable = field('tid_en', 19);
export const FILTER1_OFF = 0x3bn;
const EVERY_LLC_STATE = 0xf1;

/** Counter 0's event and mask, which COUNTER0_OCCUPANCY watches. perf has no term for them, so they go above bit 63. */
export const watchedEvent = field('counter0', '79:64');

const inFilter1 = (...keys: (keyof typeof chaFilter)[]): bigint =>
  keys.reduce((bits, key) => bits | chaFilter[key].mask, 0n) >> 32n;

const chaFilters: Filter[] = [
  { register: 'filter0', mask: chaFilter.tid.mask, shift: 0, switch: threadFilterEnable },
  {
    register: 'filter0',
    mask: chaFilter.state.mask,
    shift: 0,
    codes: [chaEvents.lookup, chaEvents.watch],
    defaults: [{ ifClear: chaFilter.state.mask, set: chaFilter.state.encode(EVERY_LLC_STATE) }],
  },
  {
    register: 'filter1',
    mask: inFilter1('rem', 'loc', 'all_op', 'nm', 'not_nm', 'opc0', 'opc1', 'nc', 'isoc'),
    shift: 32,
    codes: [chaEvents.inserts, chaEvents.occupancy, chaEvents.watch],
    defaults: [
      { ifClear: inFilter1('rem', 'loc'), set: inFilter1('rem', 'loc') },
      { ifClear: inFilter1('nm', 'not_nm'), set: inFilter1('nm', 'not_nm') },
      { ifClear: inFilter1('all_op', 'opc0', 'opc1'), set: inFilter1('all_op') },
    ],
  },
  { register: 'counter0', mask: 0xffffn, shift: 64, codes: [chaEvents.watch], required: true, isCounterZero: true },
];

export const chaUnit = serverUnit('uncore_cha', 'Caching and home agent', { tid_en: threadFilterEnable }, 64, {
  filters: chaFilters,
  termAliases: { lmem: 'filter_nm', rmem: 'filter_not_nm' },
  filterTerms: {
    ...Object.fromEntries(Object.entries(chaFilter).map(([key, each]) => [`filter_${key}`, each])),
    counter0: watchedEvent,
  },
});

/** Server uncore manual, Table 2-133. */
export const iioFields = {
  cmask: field('thresh', '35:24'),
  ch_mask: field('ch_mask', '43:36'),
  fc_mask: field('fc_mask', '46:44'),
};
export const iioUnit = serverUnit('uncore_iio', 'I/O stack', iioFields, 64, {
  // Linux restricts these events, which the manual does not list.
  unlistedCounters: new Map([0x88, 0x95, 0xc5, 0xd4].map((code) => [code, [2, 3]])),
});
export const irpUnit = serverUnit('uncore_irp', 'I/O ring port', {}, 64);
export const imcUnit = serverUnit('uncore_imc', 'Memory channel', {}, 32, { clock: 'memory', ...withClock });
export const m3upiUnit = serverUnit('uncore_m3upi', 'Mesh to UPI bridge', {}, 32);

/** Server uncore manual, Table 2-156. */
export const upiMatch = {
  opc: field('opc', 32),
  loc: field('loc', 33),
  rem: field('rem', 34),
  data: field('data', 35),
  nondata: field('nondata', 36),
  dual: field('dual', 37),
  single: field('single', 38),
  isoch: field('isoch', 39),
  dnid: field('dnid', '43:40'),
  en_dnid: field('en_dnid', 45),
  rcsnid: field('rcsnid', '49:46'),
  en_rcsnid: field('en_rcsnid', 50),
  slots: field('slots', '53:51'),
  llcrd_nonzero: field('llcrd_nonzero', 54),
  llcrd_null: field('llcrd_null', 55),
};

export const upiUnit = serverUnit('uncore_upi', 'UPI link', upiMatch, 64, {
  clock: 'link',
  overlayTerms: { umask_ext: field('umask_ext', '55:32'), umask_wide: field('umask', '15:8,43:32,55:45') },
});

/**
 * The M2M's five match registers, end to end (server uncore manual, Tables 2-174 to 2-176). perf has no terms for them.
 */
export const m2mMatch = {
  inc_opc: field('inc_opc', '3:0'),
  inc_opc_mask: field('inc_opc_mask', '7:4'),
  inc_class: field('inc_class', '11:8'),
  inc_class_mask: field('inc_class_mask', '15:12'),
  out_opc: field('out_opc', '21:16'),
  out_opc_mask: field('out_opc_mask', '27:22'),
  addr_match: field('addr_match', '77:32'),
  addr_mask: field('addr_mask', '141:96'),
};
export const PACKET_MATCH_EVENT = 0x4c;

const m2mFilter = (register: string, mask: bigint, shift: number): Filter => ({
  register,
  mask,
  shift,
  codes: [PACKET_MATCH_EVENT],
});

export const m2mUnit = serverUnit('uncore_m2m', 'Mesh to memory bridge', {}, 32, {
  filterTerms: m2mMatch,
  filters: [
    m2mFilter('opcode', 0xfff_ffffn, 0),
    m2mFilter('match0', 0xffff_ffffn, 32),
    m2mFilter('match1', 0x3fffn, 64),
    m2mFilter('mask0', 0xffff_ffffn, 96),
    m2mFilter('mask1', 0x3fffn, 128),
  ],
});

const readOnly = {
  control: layout({ event: common.event, umask: common.umask }),
  terms: ['event', 'umask'],
  overflow: 'wrap',
  ...uncoreBounds,
} as const;

/** The free-running counters of one stack, each with Linux's unit mask and its offset in the stack's registers. */
export const iioFreeRunning = range(4).flatMap((port) => [
  { name: `BW_IN_P${port}`, umask: 0x20 + port, offset: port },
  { name: `BW_OUT_P${port}`, umask: 0x24 + port, offset: 4 + port },
  { name: `UTIL_IN_P${port}`, umask: 0x30 + 2 * port, offset: 8 + 2 * port },
  { name: `UTIL_OUT_P${port}`, umask: 0x31 + 2 * port, offset: 9 + 2 * port },
]);
export const IIO_CLOCK_UMASK = 0x10;
export const freeRunningConfig = (umask: number): bigint => FIXED_EVENT | common.umask.encode(umask);

export const iioFreeRunningUnit: UnitType = {
  name: 'uncore_iio_free_running',
  title: 'I/O stack, free-running',
  scope: 'socket',
  clock: 'uncore',
  ...readOnly,
  width: 36,
  // Twice what sixteen lanes can transfer. With this bound, 36 bits need a poll only twice a second.
  maxIncrement: 8,
  numberedBySocket: true,
  fixed: [IIO_CLOCK_UMASK, ...iioFreeRunning.map(({ umask }) => umask)].map((umask) => ({
    config: freeRunningConfig(umask),
  })),
};

/** Linux's codes for the time spent in C3 and C6. */
export const residencyCodes = { c3: 1n, c6: 2n };

const residencyUnit = (name: string, title: string, scope: UnitType['scope']): UnitType => ({
  name,
  title,
  scope,
  clock: 'tsc',
  ...readOnly,
  fastestClockHz: undefined,
  width: 64,
  fixed: Object.values(residencyCodes).map((config) => ({ config })),
});

export const coreResidencyUnit = residencyUnit('cstate_core', 'Core sleep states', 'core');
export const packageResidencyUnit = residencyUnit('cstate_pkg', 'Package sleep states', 'socket');

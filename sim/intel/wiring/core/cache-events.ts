import type { Flow } from '../../../signals/flow';
import { hasBits, type SubEvent, subEvent } from '../../../signals/sub-event';
import { type NamedSubEvent, partsOf, renamed, selectedBy } from '../../../signals/table';
import { l1Requesters, type Requester, requesters } from '../../../signals/cache-accesses';
import { shortfall, splitAmong, splitOrAll } from '../../../signals/shares';
import { type DataSource, l2Misses, l3Hits, lastLevelMisses, prefetchers, sources } from '../lines';
import { fillsByOrigin, requestsByState } from './bus-events';
import { lockedLoads } from './load-events';
import type { CoreEntry, CoreTable, CoreThread } from './thread';

/** Splits cache hits by the MESI state of the line that they find. */
const hitStates = (hits: Flow): Record<'S_STATE' | 'E_STATE' | 'M_STATE', Flow> =>
  splitAmong(hits, { S_STATE: 1, E_STATE: 6, M_STATE: 3 });

const byState = (hits: Flow, misses: Flow, prefix = ''): NamedSubEvent[] =>
  Object.entries({ ...hitStates(hits), I_STATE: misses }).map(([state, flow]) => selectedBy(flow, prefix + state));

const REQUEST_BITS: readonly (readonly [bit: number, askedBy: readonly Requester[]])[] = [
  [0x01, ['load']],
  [0x02, ['store']],
  [0x04, ['code']],
  [0x08, ['l1Prefetch', 'softwarePrefetch']],
  [0x10, ['l2Prefetch']],
];

/** From Haswell on, bits 4:0 select requests, and bits 7:5 outcomes: a miss, or a hit in one of two sets of states. */
const requestsByOutcome = ({ lines }: CoreThread): SubEvent[] =>
  REQUEST_BITS.flatMap(([bit, askedBy]) => {
    const { unshared, shared } = splitOrAll(lines.from(['l2'], askedBy), { unshared: 9, shared: 1 }, 'unshared');
    return [
      subEvent(lines.from(l2Misses, askedBy), hasBits(bit | 0x20)),
      subEvent(unshared, hasBits(bit | 0x40)),
      subEvent(shared, hasBits(bit | 0x80)),
    ];
  });

const l2Requests: CoreEntry = (thread, has) => {
  if (has('SELF.ANY.MESI')) return requestsByState(thread, requesters);
  if (has('ALL_DEMAND_MISS')) return requestsByOutcome(thread);
  const hitAndMiss = (askedBy: readonly Requester[], ...names: string[]): NamedSubEvent[] => [
    selectedBy(thread.lines.from(['l2'], askedBy), ...names.map((name) => `${name}_HIT`)),
    // Sandy Bridge names no mask for the loads that miss, only one for all loads.
    selectedBy(thread.lines.from(l2Misses, askedBy), ...names.map((name) => `${name}_MISS`), `ALL_${names[0]}`),
  ];
  return [
    ...hitAndMiss(['load'], 'DEMAND_DATA_RD', 'LD'),
    ...hitAndMiss(['store'], 'RFO'),
    ...hitAndMiss(['code'], 'CODE_RD', 'IFETCH'),
    ...hitAndMiss(prefetchers, 'PF', 'PREFETCH'),
  ];
};

/** @param measure gives the number of requests, or the cycles for which they are outstanding */
function offcoreRequests(
  measure: (found: readonly DataSource[], askedBy: readonly Requester[]) => Flow,
): NamedSubEvent[] {
  const all = ['ALL_REQUESTS', 'ANY'];
  const reads = [...all, 'ALL_DATA_RD', 'DATA_RD', 'ANY.READ'];
  const loads = [...reads, 'DEMAND_DATA_RD', 'DEMAND.READ_DATA'];
  return [
    selectedBy(measure(l3Hits, ['load']), ...loads),
    selectedBy(measure(lastLevelMisses, ['load']), ...loads, 'L3_MISS_DEMAND_DATA_RD'),
    selectedBy(measure(l2Misses, prefetchers), ...reads),
    selectedBy(measure(l2Misses, ['store']), ...all, 'DEMAND_RFO', 'DEMAND.RFO', 'ANY.RFO'),
    selectedBy(measure(l2Misses, ['code']), ...all, 'DEMAND_CODE_RD', 'DEMAND.READ_CODE', 'ANY.READ'),
  ];
}

const l1: CoreTable = {
  ...renamed(['L1D', 'DL1'], (thread) => [
    selectedBy(thread.lines.from(sources, l1Requesters), 'REPLACEMENT', 'REPL'),
    selectedBy(thread.lines.from(sources, ['store']), 'ALLOCATED_IN_M', 'M_REPL'),
    selectedBy(thread.l1Writebacks(), 'EVICTION', 'M_EVICT', 'DIRTY_EVICTION', 'ALL_M_REPLACEMENT'),
  ]),
  L1D_PEND_MISS: (thread) => ({ PENDING: thread.outstanding(sources, ['load']) }),
  L1D_CACHE_LD: ({ lines, memory }) => byState(memory.loadHits(), lines.from(sources, ['load'])),
  L1D_CACHE_ST: ({ memory }) => hitStates(memory.storeHits()),
  L1D_CACHE_LOCK: (thread) => partsOf(['HIT'], hitStates(lockedLoads(thread))),
  L1D_ALL_REF: ({ memory }) => memory.loads().plus(memory.stores()),
  L1D_PREFETCH: ({ lines }) =>
    ['REQUESTS', 'MISS', 'TRIGGERS'].map((mask) => selectedBy(lines.from(sources, ['l1Prefetch']), mask)),
  HW_PRE_REQ: ({ lines }) => lines.from(sources, ['l1Prefetch']),
  SW_PREFETCH_ACCESS: ({ lines }) =>
    splitAmong(lines.from(sources, ['softwarePrefetch']), { T0: 7, T1_T2: 1, NTA: 1, PREFETCHW: 1 }),
};

const l2: CoreTable = {
  L2_RQSTS: l2Requests,
  L2_DATA_RQSTS: (thread, has) => {
    if (has('SELF.MESI')) return requestsByState(thread, ['load', 'store']);
    const states = (askedBy: readonly Requester[], prefix: string): NamedSubEvent[] =>
      byState(thread.lines.from(['l2'], askedBy), thread.lines.from(l2Misses, askedBy), prefix);
    return [...states(['load', 'store'], 'DEMAND.'), ...states(prefetchers, 'PREFETCH.')];
  },
  ...renamed(['L2_WRITE', 'L2_STORE_LOCK_RQSTS'], ({ lines }) => {
    const { S_STATE, E_STATE, M_STATE } = hitStates(lines.from(['l2'], ['store']));
    return [
      selectedBy(lines.from(l2Misses, ['store']), 'RFO.I_STATE', 'MISS'),
      selectedBy(S_STATE, 'RFO.S_STATE', 'ALL'),
      selectedBy(E_STATE, 'RFO.HIT', 'HIT_E', 'ALL'),
      selectedBy(M_STATE, 'RFO.M_STATE', 'HIT_M'),
    ];
  }),
  ...renamed(['L1D_WB_L2', 'L2_L1D_WB_RQSTS', 'L2_DEMAND_RQSTS'], (thread) => {
    const { clean, dirty } = splitAmong(thread.l1Writebacks(), { clean: 2, dirty: 1 });
    return [selectedBy(clean, 'E_STATE', 'HIT_E', 'WB_HIT'), selectedBy(dirty, 'M_STATE', 'HIT_M', 'WB_HIT')];
  }),
  ...renamed(['L2_TRANS', 'L2_TRANSACTIONS'], (thread) => {
    const asked = (...askedBy: Requester[]): Flow => thread.lines.from(sources, askedBy);
    const kind = (flow: Flow, ...names: string[]): NamedSubEvent => selectedBy(flow, ...names, 'ALL_REQUESTS', 'ANY');
    return [
      kind(asked('load'), 'DEMAND_DATA_RD', 'LOAD'),
      kind(asked('store'), 'RFO'),
      kind(asked('code'), 'CODE_RD', 'IFETCH'),
      kind(asked(...prefetchers), 'ALL_PF', 'PREFETCH'),
      kind(thread.l1Writebacks(), 'L1D_WB'),
      kind(thread.l2Fills(), 'L2_FILL', 'FILL'),
      kind(thread.l2Writebacks(), 'L2_WB', 'WB'),
    ];
  }),
  L2_LINES_IN: (thread, has) => {
    if (has('SELF.ANY')) return fillsByOrigin(thread);
    const shared = thread.lines.from(['l3SnoopHit', 'otherClean']);
    return [
      selectedBy(shared, 'S', 'S_STATE', 'ALL'),
      selectedBy(thread.l2Fills().minus(shared), 'E', 'E_STATE', 'ALL'),
    ];
  },
  L2_LINES_OUT: (thread, has) => {
    if (has('SELF.ANY')) return fillsByOrigin(thread);
    // Every fill evicts a line, and those that are not written back are clean.
    const clean = shortfall(thread.l2Fills(), thread.l2Writebacks());
    return [
      selectedBy(clean, 'DEMAND_CLEAN', 'SILENT'),
      selectedBy(thread.l2Writebacks(), 'DEMAND_DIRTY', 'NON_SILENT'),
    ];
  },
  // A non-inclusive L3 keeps most of the lines that the L2 evicts, and drops those that it expects no use for.
  IDI_MISC: (thread) => splitAmong(thread.l2Writebacks(), { WB_UPGRADE: 9, WB_DOWNGRADE: 1 }),
  L2_PREFETCHER: ({ lines }) => lines.from(l2Misses, ['l2Prefetch']),
};

const beyondL2: CoreTable = {
  ...renamed(['LONGEST_LAT_CACHE', 'L2_REQUESTS'], ({ hasL3, lines }) => ({
    MISS: lines.from(lastLevelMisses),
    REFERENCE: lines.from(hasL3 ? l3Hits : ['l2']),
  })),
  OFFCORE_REQUESTS: (thread) => [
    ...offcoreRequests((found, askedBy) => thread.lines.from(found, askedBy)),
    selectedBy(thread.l2Writebacks(), 'ALL_REQUESTS', 'ANY', 'L1D_WRITEBACK'),
  ],
  OFFCORE_REQUESTS_OUTSTANDING: (thread) => offcoreRequests((found, askedBy) => thread.outstanding(found, askedBy)),
};

export const cacheEvents: CoreTable = { ...l1, ...l2, ...beyondL2 };

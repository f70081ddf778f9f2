import type { Flow } from '../../../signals/flow';
import { hasBits, leaf } from '../../../signals/leaves';
import type { Signal } from '../../../signals/signal';
import { l1Requesters, type Requester, requesters } from '../../../workload/accesses';
import { dealAmong, shortfall } from '../../../workload/shares';
import { fillsByOrigin, requestsByState } from './bus-events';
import type { CoreThread } from './thread';
import { l2Misses, l3Hits, lastLevelMisses, prefetchers, type Source, sources } from '../lines';
import { lockedLoads } from './load-events';
import { type Entry, type EventTable, type NamedLeaf, partsOf, renamed, under } from './table';

/** The states in which hits find their lines. */
const hitStates = (hits: Flow): Record<'S_STATE' | 'E_STATE' | 'M_STATE', Flow> =>
  dealAmong(hits, { S_STATE: 1, E_STATE: 6, M_STATE: 3 });

const byState = (hits: Flow, misses: Flow, prefix = ''): NamedLeaf[] =>
  Object.entries({ ...hitStates(hits), I_STATE: misses }).map(([state, flow]) => under(flow, prefix + state));

const REQUEST_BITS: readonly (readonly [bit: number, askedBy: readonly Requester[]])[] = [
  [0x01, ['load']],
  [0x02, ['store']],
  [0x04, ['code']],
  [0x08, ['l1Prefetch', 'softwarePrefetch']],
  [0x10, ['l2Prefetch']],
];

/** From Haswell on, bits 4:0 choose requests and bits 7:5 outcomes: a miss, or a hit in one of two groups of states. */
const requestsByOutcome = ({ lines }: CoreThread): Signal[] =>
  REQUEST_BITS.flatMap(([bit, askedBy]) => {
    const { unshared, shared } = dealAmong(lines.from(['l2'], askedBy), { unshared: 9, shared: 1 });
    return [
      leaf(lines.from(l2Misses, askedBy), hasBits(bit | 0x20)),
      leaf(unshared, hasBits(bit | 0x40)),
      leaf(shared, hasBits(bit | 0x80)),
    ];
  });

const l2Requests: Entry = (thread, has) => {
  if (has('SELF.ANY.MESI')) return requestsByState(thread, requesters);
  if (has('ALL_DEMAND_MISS')) return requestsByOutcome(thread);
  const hitAndMiss = (askedBy: readonly Requester[], ...names: string[]): NamedLeaf[] => [
    under(thread.lines.from(['l2'], askedBy), ...names.map((name) => `${name}_HIT`)),
    // Sandy Bridge names no mask for the loads that miss, only one for all loads.
    under(thread.lines.from(l2Misses, askedBy), ...names.flatMap((name) => [`${name}_MISS`, `ALL_${name}`])),
  ];
  return [
    ...hitAndMiss(['load'], 'DEMAND_DATA_RD', 'LD'),
    ...hitAndMiss(['store'], 'RFO'),
    ...hitAndMiss(['code'], 'CODE_RD', 'IFETCH'),
    ...hitAndMiss(prefetchers, 'PF', 'PREFETCH'),
  ];
};

/** @param measure the requests themselves, or the cycles for which they are outstanding */
function offcoreRequests(measure: (found: readonly Source[], askedBy: readonly Requester[]) => Flow): NamedLeaf[] {
  const all = ['ALL_REQUESTS', 'ANY'];
  const reads = [...all, 'ALL_DATA_RD', 'ANY.READ'];
  const loads = [...reads, 'DEMAND_DATA_RD', 'DEMAND.READ_DATA'];
  return [
    under(measure(l3Hits, ['load']), ...loads),
    under(measure(lastLevelMisses, ['load']), ...loads, 'L3_MISS_DEMAND_DATA_RD'),
    under(measure(l2Misses, prefetchers), ...reads),
    under(measure(l2Misses, ['store']), ...all, 'DEMAND_RFO', 'DEMAND.RFO', 'ANY.RFO'),
    under(measure(l2Misses, ['code']), ...all, 'DEMAND_CODE_RD', 'DEMAND.READ_CODE', 'ANY.READ'),
  ];
}

const l1: EventTable = {
  ...renamed(['L1D', 'DL1'], (thread) => [
    under(thread.lines.from(sources, l1Requesters), 'REPLACEMENT', 'REPL'),
    under(thread.lines.from(sources, ['store']), 'ALLOCATED_IN_M', 'M_REPL'),
    under(thread.l1Writebacks(), 'EVICTION', 'M_EVICT', 'DIRTY_EVICTION', 'ALL_M_REPLACEMENT'),
  ]),
  L1D_PEND_MISS: (thread) => ({ PENDING: thread.outstanding(sources, ['load']) }),
  L1D_CACHE_LD: ({ lines, memory }) => byState(memory.loadHits(), lines.from(sources, ['load'])),
  L1D_CACHE_ST: ({ memory }) => hitStates(memory.storeHits()),
  L1D_CACHE_LOCK: (thread) => partsOf(['HIT'], hitStates(lockedLoads(thread))),
  L1D_ALL_REF: ({ memory }) => memory.loads().plus(memory.stores()),
  L1D_PREFETCH: ({ lines }) =>
    ['REQUESTS', 'MISS', 'TRIGGERS'].map((mask) => under(lines.from(sources, ['l1Prefetch']), mask)),
  HW_PRE_REQ: ({ lines }) => lines.from(sources, ['l1Prefetch']),
  SW_PREFETCH_ACCESS: ({ lines }) =>
    dealAmong(lines.from(sources, ['softwarePrefetch']), { T0: 7, T1_T2: 1, NTA: 1, PREFETCHW: 1 }),
};

const l2: EventTable = {
  L2_RQSTS: l2Requests,
  L2_DATA_RQSTS: (thread, has) => {
    if (has('SELF.MESI')) return requestsByState(thread, ['load', 'store']);
    const states = (askedBy: readonly Requester[], prefix: string): NamedLeaf[] =>
      byState(thread.lines.from(['l2'], askedBy), thread.lines.from(l2Misses, askedBy), prefix);
    return [...states(['load', 'store'], 'DEMAND.'), ...states(prefetchers, 'PREFETCH.')];
  },
  ...renamed(['L2_WRITE', 'L2_STORE_LOCK_RQSTS'], ({ lines }) => {
    const { S_STATE, E_STATE, M_STATE } = hitStates(lines.from(['l2'], ['store']));
    return [
      under(lines.from(l2Misses, ['store']), 'RFO.I_STATE', 'MISS'),
      under(S_STATE, 'RFO.S_STATE', 'ALL'),
      under(E_STATE, 'RFO.HIT', 'HIT_E', 'ALL'),
      under(M_STATE, 'RFO.M_STATE', 'HIT_M'),
    ];
  }),
  ...renamed(['L1D_WB_L2', 'L2_L1D_WB_RQSTS', 'L2_DEMAND_RQSTS'], (thread) => {
    const { clean, dirty } = dealAmong(thread.l1Writebacks(), { clean: 2, dirty: 1 });
    return [under(clean, 'E_STATE', 'HIT_E', 'WB_HIT'), under(dirty, 'M_STATE', 'HIT_M', 'WB_HIT')];
  }),
  ...renamed(['L2_TRANS', 'L2_TRANSACTIONS'], (thread) => {
    const asked = (...askedBy: Requester[]): Flow => thread.lines.from(sources, askedBy);
    const kind = (flow: Flow, ...names: string[]): NamedLeaf => under(flow, ...names, 'ALL_REQUESTS', 'ANY');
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
    return [under(shared, 'S', 'S_STATE', 'ALL'), under(thread.l2Fills().minus(shared), 'E', 'E_STATE', 'ALL')];
  },
  L2_LINES_OUT: (thread, has) => {
    if (has('SELF.ANY')) return fillsByOrigin(thread);
    // Every fill evicts a line, and those that are not written back are clean.
    const clean = shortfall(thread.l2Fills(), thread.l2Writebacks());
    return [under(clean, 'DEMAND_CLEAN', 'SILENT'), under(thread.l2Writebacks(), 'DEMAND_DIRTY', 'NON_SILENT')];
  },
  // A last level that is not inclusive keeps most of what the L2 sends it, and drops what it expects no use for.
  IDI_MISC: (thread) => dealAmong(thread.l2Writebacks(), { WB_UPGRADE: 9, WB_DOWNGRADE: 1 }),
  L2_PREFETCHER: ({ lines }) => lines.from(l2Misses, ['l2Prefetch']),
};

const beyondL2: EventTable = {
  ...renamed(['LONGEST_LAT_CACHE', 'L2_REQUESTS'], ({ hasL3, lines }) => ({
    MISS: lines.from(lastLevelMisses),
    REFERENCE: lines.from(hasL3 ? l3Hits : ['l2']),
  })),
  OFFCORE_REQUESTS: (thread) => [
    ...offcoreRequests((found, askedBy) => thread.lines.from(found, askedBy)),
    under(thread.l2Writebacks(), 'ALL_REQUESTS', 'ANY', 'L1D_WRITEBACK'),
  ],
  OFFCORE_REQUESTS_OUTSTANDING: (thread) => offcoreRequests((found, askedBy) => thread.outstanding(found, askedBy)),
};

export const cacheEvents: EventTable = { ...l1, ...l2, ...beyondL2 };

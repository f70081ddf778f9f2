import { unique } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import { Flow } from '../../../signals/flow';
import type { Signal } from '../../../signals/signal';
import type { CoreThread } from './thread';
import { l3Hits, lastLevelMisses, memories, type Source, sources, supplierOf } from '../lines';
import { type Entry, type EventTable, type NamedLeaf, partsOf, renamed, under, unused } from './table';
import { allMisses, tlbMisses, walks } from './tlb-events';

const L1_LATENCY_CYCLES = Ratio.of(4);

const splitLoads = ({ does }: CoreThread): Flow => does.rare(900);
const splitStores = ({ does }: CoreThread): Flow => does.rare(300);
export const lockedLoads = ({ does }: CoreThread): Flow => does.rare(150);

const loadsFrom = ({ lines }: CoreThread, ...found: Source[]): Flow => lines.from(found, ['load']);

/** Parts of `whole` at the rates of `wanted`, as far as it goes, and then the rest. */
function carve(whole: Flow, wanted: readonly Flow[]): Flow[] {
  let rest = whole;
  const parts = wanted.map((flow) => {
    if (flow.isNone || rest.isNone) return Flow.none;
    const [part, left] = rest.split(flow.rate().over(rest.rate()).atMost(Ratio.one));
    rest = left;
    return part;
  });
  return [...parts, rest];
}

/** Loads that took longer than the threshold in MSR 0x3F6. Silicon samples them; here every one counts. */
function latencyLeaves(thread: CoreThread): Signal[] {
  const { activity, catalog, memory, part } = thread;
  const { code, umask: own } = part.design.loadLatency ?? {};
  const taking = (flow: Flow, cycles: Ratio): Signal => ({
    flow: () => flow,
    matches: ({ umask, filter }) => umask === own && cycles.exceeds(Ratio.of(filter)),
  });
  const thresholds = unique(catalog.withCode(part.core, code ?? -1).flatMap(({ config1 }) => config1 ?? []));
  return [
    taking(memory.loadHits(), L1_LATENCY_CYCLES),
    ...sources.map((source) => taking(loadsFrom(thread, source), activity.latencyCycles(supplierOf[source], 'core'))),
    // So that a workload can give each listed threshold a rate of its own.
    ...thresholds.map((cycles) => ({ ...taking(Flow.none, Ratio.of(cycles + 1n)), idle: true })),
  ];
}

const accesses: Entry = (thread, has) => {
  const { memory } = thread;
  if (has('LOADS')) return [under(memory.loads(), 'LOADS'), under(memory.stores(), 'STORES'), ...latencyLeaves(thread)];
  const loadWalks = walks(tlbMisses(thread, 'load'));
  if (has('L2_HIT_LOADS')) {
    const missed = ['ALL_LOADS', 'L1_MISS_LOADS'];
    return [
      under(memory.loadHits(), 'ALL_LOADS'),
      under(loadsFrom(thread, 'l2'), ...missed, 'L2_HIT_LOADS'),
      under(loadsFrom(thread, 'otherClean', ...memories), ...missed, 'L2_MISS_LOADS'),
      under(loadsFrom(thread, 'otherDirty'), ...missed, 'L2_MISS_LOADS', 'HITM'),
      under(memory.stores(), 'ALL_STORES'),
      under(loadWalks, 'DTLB_MISS_LOADS'),
      under(allMisses(tlbMisses(thread, 'load')), 'UTLB_MISS', 'UTLB_MISS_LOADS'),
    ];
  }
  const sorted = (whole: Flow, kind: string, wanted: readonly Flow[]): NamedLeaf[] =>
    carve(whole, wanted).map((flow, index) => {
      const traits = [['STLB_MISS', 'DTLB_MISS'], ['SPLIT'], ['LOCK']][index] ?? [];
      const names = ['ALL', ...(index < wanted.length ? traits : [])].map((trait) => `${trait}_${kind}`);
      return { ...under(flow, ...names), idle: index < wanted.length };
    });
  return [
    ...sorted(memory.loads(), 'LOADS', [loadWalks, splitLoads(thread), lockedLoads(thread)]),
    ...sorted(memory.stores(), 'STORES', [walks(tlbMisses(thread, 'store')), splitStores(thread)]),
  ];
};

const loadsByLevel: Entry = (thread) => {
  const missedL2 = ['L1_MISS', 'L2_MISS'];
  const missedL3 = [...missedL2, 'L3_MISS', 'LLC_MISS'];
  const hitL3 = [...missedL2, 'L3_HIT', 'LLC_HIT'];
  return [
    under(thread.memory.loadHits(), 'L1_HIT', 'L1D_HIT'),
    under(loadsFrom(thread, 'l2'), 'L1_MISS', 'L2_HIT'),
    ...(thread.hasL3
      ? [
          under(loadsFrom(thread, 'l3Unshared', 'l3SnoopMiss'), ...hitL3, 'LLC_UNSHARED_HIT'),
          under(loadsFrom(thread, 'l3SnoopHit', 'l3SnoopDirty'), ...hitL3, 'OTHER_CORE_L2_HIT_HITM'),
        ]
      : []),
    under(loadsFrom(thread, ...memories), ...missedL3, 'DRAM_HIT'),
    { ...under(loadsFrom(thread, 'otherClean'), ...missedL3), idle: true },
    { ...under(loadsFrom(thread, 'otherDirty'), ...missedL3, 'HITM'), idle: true },
    under(walks(tlbMisses(thread, 'load')), 'DTLB_MISS'),
  ];
};

export const loadEvents: EventTable = {
  ...renamed(['MEM_INST_RETIRED', 'MEM_UOPS_RETIRED'], accesses),
  ...renamed(['MEM_LOAD_RETIRED', 'MEM_LOAD_UOPS_RETIRED'], loadsByLevel),
  ...renamed(['MEM_LOAD_L3_HIT_RETIRED', 'MEM_LOAD_UOPS_L3_HIT_RETIRED', 'MEM_LOAD_UOPS_LLC_HIT_RETIRED'], (thread) =>
    ['XSNP_NONE', 'XSNP_MISS', 'XSNP_HIT', 'XSNP_HITM'].map((mask, index) =>
      under(loadsFrom(thread, ...l3Hits.slice(index, index + 1)), mask),
    ),
  ),
  ...renamed(
    [
      'MEM_LOAD_L3_MISS_RETIRED',
      'MEM_LOAD_UOPS_L3_MISS_RETIRED',
      'MEM_LOAD_UOPS_LLC_MISS_RETIRED',
      'MEM_UNCORE_RETIRED',
    ],
    (thread) => [
      under(loadsFrom(thread, 'localMemory'), 'LOCAL_DRAM'),
      under(loadsFrom(thread, 'remoteMemory'), 'REMOTE_DRAM'),
      under(loadsFrom(thread, 'otherClean'), 'REMOTE_FWD', 'REMOTE_CACHE_LOCAL_HOME_HIT'),
      under(loadsFrom(thread, 'otherDirty'), 'REMOTE_HITM'),
      under(loadsFrom(thread, 'l3SnoopDirty'), 'OTHER_CORE_L2_HITM'),
    ],
  ),
  MEM_LOAD_UOPS_MISC_RETIRED: (thread) => loadsFrom(thread, ...lastLevelMisses),
  MEM_TRANS_RETIRED: (thread) => [...latencyLeaves(thread), under(thread.memory.stores(), 'PRECISE_STORE')],
  LOAD_DISPATCH: ({ memory }) => ({ RS: memory.loads() }),
  LD_BLOCKS: ({ does }) => [
    under(does.rare(300), 'STORE_FORWARD', 'ALL_BLOCK'),
    under(does.rare(40), 'DATA_UNKNOWN', 'ALL_BLOCK'),
    unused('NO_SR', 'UTLB_MISS', 'ALL_BLOCK'),
    under(does.rare(500), '4K_ALIAS', 'ALL_BLOCK'),
  ],
  LOAD_BLOCK: ({ does }) => does.rare(300),
  LD_BLOCKS_PARTIAL: ({ does }) => ({ ADDRESS_ALIAS: does.rare(500) }),
  PARTIAL_ADDRESS_ALIAS: ({ does }) => does.rare(500),
  ...renamed(['REHABQ', 'RECYCLEQ'], (thread) => [
    ...partsOf(['ANY_LD'], {
      LD_BLOCK_ST_FORWARD: thread.does.rare(300),
      LD_BLOCK_STD_NOTREADY: thread.does.rare(40),
      LD_SPLITS: splitLoads(thread),
      LOCK: lockedLoads(thread),
    }),
    ...partsOf(['ANY_ST'], { ST_SPLITS: splitStores(thread), STA_FULL: Flow.none }),
  ]),
  MISALIGN_MEM_REF: (thread) => [
    under(splitLoads(thread), 'LOADS', 'LD_SPLIT'),
    under(splitStores(thread), 'STORES', 'STORE', 'ST_SPLIT'),
    unused('RMW_SPLIT', 'SPLIT'),
    under(thread.does.rare(15), 'LOAD_PAGE_SPLIT'),
    under(thread.does.rare(5), 'STORE_PAGE_SPLIT'),
  ],
  ...renamed(['LOCK_CYCLES', 'CACHE_LOCK_CYCLES'], (thread) => [
    under(thread.stalls(lockedLoads(thread), 20), 'CACHE_LOCK_DURATION', 'L1D'),
  ]),
  SQ_MISC: ({ does }) => ({ SPLIT_LOCK: does.rare(0.1) }),
};

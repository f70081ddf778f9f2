import { Ratio } from '../../../../base/ratio';
import { Flow } from '../../../signals/flow';
import type { TlbMisses } from '../../../workload/execution';
import { dealAmong } from '../../../workload/shares';
import type { CoreThread } from './thread';
import { type Entry, type EventTable, under, unused } from './table';

const CYCLES_IN_A_WALK = 30;

type Access = 'load' | 'store' | 'data' | 'code';

export const walks = ({ walk4k, walk2m }: TlbMisses): Flow => walk4k.plus(walk2m);
export const allMisses = (misses: TlbMisses): Flow => Flow.sum(Object.values(misses));

/** Loads and stores miss in proportion to their numbers. */
export function tlbMisses({ activity, does }: CoreThread, access: Access): TlbMisses {
  if (access === 'code') return does.codeTlbMisses();
  const all = does.dataTlbMisses();
  if (access === 'data') return all;
  const { loads = Ratio.zero, stores = Ratio.zero } = activity.settings;
  const storeShare = stores.isZero ? Ratio.zero : stores.over(loads.plus(stores));
  const own = (flow: Flow): Flow => flow.split(storeShare)[access === 'store' ? 0 : 1];
  return { hit4k: own(all.hit4k), hit2m: own(all.hit2m), walk4k: own(all.walk4k), walk2m: own(all.walk2m) };
}

const walkCycles = (thread: CoreThread, access: Access): Flow =>
  thread.busy(`walk/${access}`, walks(tlbMisses(thread, access)), CYCLES_IN_A_WALK, access === 'code');

export const codeWalkCycles = (thread: CoreThread): Flow => walkCycles(thread, 'code');

const missesOf =
  (access: Access): Entry =>
  (thread) => {
    const { hit4k, hit2m, walk4k, walk2m } = tlbMisses(thread, access);
    const anyWalk = ['MISS_CAUSES_A_WALK', 'ANY', 'WALK_COMPLETED'];
    return [
      under(hit4k, 'STLB_HIT', 'STLB_HIT_4K'),
      under(hit2m, 'STLB_HIT', 'STLB_HIT_2M'),
      under(walk4k, ...anyWalk, 'WALK_COMPLETED_4K'),
      under(walk2m, ...anyWalk, 'WALK_COMPLETED_2M_4M', 'LARGE_PAGE_WALK_COMPLETED', 'LARGE_WALK_COMPLETED'),
      unused(...anyWalk, 'WALK_COMPLETED_1G', 'WALK_COMPLETED_1GB'),
      under(walkCycles(thread, access), 'WALK_DURATION', 'WALK_PENDING', 'WALK_CYCLES'),
    ];
  };

export const tlbEvents: EventTable = {
  DTLB_LOAD_MISSES: missesOf('load'),
  DTLB_STORE_MISSES: missesOf('store'),
  DTLB_MISSES: missesOf('data'),
  ITLB_MISSES: missesOf('code'),
  PAGE_WALKS: (thread) => ({ D_SIDE_CYCLES: walkCycles(thread, 'data'), I_SIDE_CYCLES: codeWalkCycles(thread) }),
  // A walk reads two entries that the paging caches lack.
  PAGE_WALKER_LOADS: ({ does }) => ({
    ...dealAmong(walks(does.dataTlbMisses()).times(Ratio.of(2)), { DTLB_L1: 6, DTLB_L2: 3, DTLB_L3: 1 }),
    ...dealAmong(walks(does.codeTlbMisses()).times(Ratio.of(2)), { ITLB_L1: 6, ITLB_L2: 3, ITLB_L3: 1 }),
  }),
  DATA_TLB_MISSES: (thread) => ({
    DTLB_MISS_LD: walks(tlbMisses(thread, 'load')),
    DTLB_MISS_ST: walks(tlbMisses(thread, 'store')),
    L0_DTLB_MISS_LD: allMisses(tlbMisses(thread, 'load')),
    L0_DTLB_MISS_ST: allMisses(tlbMisses(thread, 'store')),
  }),
  MEM_STORE_RETIRED: (thread) => walks(tlbMisses(thread, 'store')),
  ITLB_MISS_RETIRED: ({ does }) => walks(does.codeTlbMisses()),
  ITLB: ({ does }) => [
    under(does.codeHits(), 'HIT'),
    under(allMisses(does.codeTlbMisses()), 'MISS', 'MISSES'),
    under(does.rare(0.2), 'ITLB_FLUSH', 'FLUSH'),
  ],
  ITLB_FLUSH: ({ does }) => does.rare(0.2),
  TLB_FLUSH: ({ does }) => ({ DTLB_THREAD: does.rare(0.2), STLB_ANY: does.rare(0.2) }),
  TLB_FLUSHES: ({ does }) => does.rare(0.2),
};

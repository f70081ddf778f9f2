import { Ratio } from '../../../../base/ratio';
import { mapValues } from '../../../collections';
import { Flow } from '../../../signals/flow';
import { selectedBy, unused } from '../../../signals/table';
import type { TlbMisses } from '../../../workload/execution';
import { splitAmong } from '../../../workload/shares';
import type { CoreEntry, CoreTable, CoreThread } from './thread';

const CYCLES_IN_A_WALK = 30;

type Access = 'load' | 'store' | 'data' | 'code';

export const walks = ({ walk4k, walk2m }: TlbMisses): Flow => walk4k.plus(walk2m);
export const allMisses = (misses: TlbMisses): Flow => Flow.sum(Object.values(misses));

/** Loads and stores miss in proportion to their numbers. */
export function tlbMisses({ execution }: CoreThread, access: Access): TlbMisses {
  if (access === 'code') return execution.codeTlbMisses();
  const all = execution.dataTlbMisses();
  if (access === 'data') return all;
  return mapValues(all, (flow) => flow.split(execution.storeShare)[access === 'store' ? 0 : 1]);
}

const walkCycles = (thread: CoreThread, access: Access): Flow =>
  thread.busy(`walk/${access}`, walks(tlbMisses(thread, access)), CYCLES_IN_A_WALK, access === 'code');

export const codeWalkCycles = (thread: CoreThread): Flow => walkCycles(thread, 'code');

const missesOf =
  (access: Access): CoreEntry =>
  (thread) => {
    const { hit4k, hit2m, walk4k, walk2m } = tlbMisses(thread, access);
    const anyWalk = ['MISS_CAUSES_A_WALK', 'ANY', 'WALK_COMPLETED'];
    return [
      selectedBy(hit4k, 'STLB_HIT', 'STLB_HIT_4K'),
      selectedBy(hit2m, 'STLB_HIT', 'STLB_HIT_2M'),
      selectedBy(walk4k, ...anyWalk, 'WALK_COMPLETED_4K'),
      selectedBy(walk2m, ...anyWalk, 'WALK_COMPLETED_2M_4M', 'LARGE_PAGE_WALK_COMPLETED', 'LARGE_WALK_COMPLETED'),
      unused(...anyWalk, 'WALK_COMPLETED_1G', 'WALK_COMPLETED_1GB'),
      selectedBy(walkCycles(thread, access), 'WALK_DURATION', 'WALK_PENDING', 'WALK_CYCLES'),
    ];
  };

export const tlbEvents: CoreTable = {
  DTLB_LOAD_MISSES: missesOf('load'),
  DTLB_STORE_MISSES: missesOf('store'),
  DTLB_MISSES: missesOf('data'),
  ITLB_MISSES: missesOf('code'),
  PAGE_WALKS: (thread) => ({ D_SIDE_CYCLES: walkCycles(thread, 'data'), I_SIDE_CYCLES: codeWalkCycles(thread) }),
  // Each page walk reads two page-table entries that the paging caches lack.
  PAGE_WALKER_LOADS: ({ execution }) => ({
    ...splitAmong(walks(execution.dataTlbMisses()).times(Ratio.of(2)), { DTLB_L1: 6, DTLB_L2: 3, DTLB_L3: 1 }),
    ...splitAmong(walks(execution.codeTlbMisses()).times(Ratio.of(2)), { ITLB_L1: 6, ITLB_L2: 3, ITLB_L3: 1 }),
  }),
  DATA_TLB_MISSES: (thread) => ({
    DTLB_MISS_LD: walks(tlbMisses(thread, 'load')),
    DTLB_MISS_ST: walks(tlbMisses(thread, 'store')),
    L0_DTLB_MISS_LD: allMisses(tlbMisses(thread, 'load')),
    L0_DTLB_MISS_ST: allMisses(tlbMisses(thread, 'store')),
  }),
  MEM_STORE_RETIRED: (thread) => walks(tlbMisses(thread, 'store')),
  ITLB_MISS_RETIRED: ({ execution }) => walks(execution.codeTlbMisses()),
  ITLB: ({ execution }) => [
    selectedBy(execution.codeHits(), 'HIT'),
    selectedBy(allMisses(execution.codeTlbMisses()), 'MISS', 'MISSES'),
    selectedBy(execution.rare(0.2), 'ITLB_FLUSH', 'FLUSH'),
  ],
  ITLB_FLUSH: ({ execution }) => execution.rare(0.2),
  TLB_FLUSH: ({ execution }) => ({ DTLB_THREAD: execution.rare(0.2), STLB_ANY: execution.rare(0.2) }),
  TLB_FLUSHES: ({ execution }) => execution.rare(0.2),
};

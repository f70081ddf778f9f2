import { Ratio } from '../../../../base/ratio';
import { Flow } from '../../../signals/flow';
import { selectedBy, unused } from '../../../signals/table';
import type { TlbAccess, TlbMisses } from '../../../signals/execution';
import { splitAmong } from '../../../signals/shares';
import type { CoreEntry, CoreTable, CoreThread } from './thread';

const CYCLES_IN_A_WALK = 30;

export const walks = ({ walk4k, walk2m }: TlbMisses): Flow => walk4k.plus(walk2m);
export const allMisses = (misses: TlbMisses): Flow => Flow.sum(Object.values(misses));

export const tlbMisses = ({ execution }: CoreThread, access: TlbAccess): TlbMisses => execution.tlbMisses(access);

const WALK_KINDS = {
  load: ['loadWalk'],
  store: ['storeWalk'],
  data: ['loadWalk', 'storeWalk'],
  code: ['codeWalk'],
} as const;

const walkCycles = (thread: CoreThread, access: TlbAccess): Flow =>
  thread.costs?.of(...WALK_KINDS[access]) ??
  thread.busy(`walk/${access}`, walks(tlbMisses(thread, access)), CYCLES_IN_A_WALK, access === 'code');

export const codeWalkCycles = (thread: CoreThread): Flow => walkCycles(thread, 'code');

const missesOf =
  (access: TlbAccess): CoreEntry =>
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
    ...splitAmong(walks(execution.tlbMisses('data')).assumed().times(Ratio.of(2)), {
      DTLB_L1: 6,
      DTLB_L2: 3,
      DTLB_L3: 1,
    }),
    ...splitAmong(walks(execution.tlbMisses('code')).assumed().times(Ratio.of(2)), {
      ITLB_L1: 6,
      ITLB_L2: 3,
      ITLB_L3: 1,
    }),
  }),
  DATA_TLB_MISSES: (thread) => ({
    DTLB_MISS_LD: walks(tlbMisses(thread, 'load')),
    DTLB_MISS_ST: walks(tlbMisses(thread, 'store')),
    L0_DTLB_MISS_LD: allMisses(tlbMisses(thread, 'load')),
    L0_DTLB_MISS_ST: allMisses(tlbMisses(thread, 'store')),
  }),
  MEM_STORE_RETIRED: (thread) => walks(tlbMisses(thread, 'store')),
  ITLB_MISS_RETIRED: ({ execution }) => walks(execution.tlbMisses('code')),
  ITLB: ({ execution }) => [
    selectedBy(execution.codeHits(), 'HIT'),
    selectedBy(allMisses(execution.tlbMisses('code')), 'MISS', 'MISSES'),
    selectedBy(execution.rare(0.2), 'ITLB_FLUSH', 'FLUSH'),
  ],
  ITLB_FLUSH: ({ execution }) => execution.rare(0.2),
  TLB_FLUSH: ({ execution }) => ({ DTLB_THREAD: execution.rare(0.2), STLB_ANY: execution.rare(0.2) }),
  TLB_FLUSHES: ({ execution }) => execution.rare(0.2),
};

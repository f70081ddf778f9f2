import { Ratio } from '../../../../base/ratio';
import { Flow } from '../../../signals/flow';
import type { Requester } from '../../../signals/cache-accesses';
import { percent, splitAmong } from '../../../signals/shares';
import { type DataSource, l2Misses, memories, otherCaches, sources } from '../lines';
import { codeMisses } from './fetch-events';
import type { CoreTable, CoreThread } from './thread';
import { allMisses, walks } from './tlb-events';
import { flushes, frontendCycles, microcodeUops } from './uops';

const lines =
  (found: readonly DataSource[], ...askedBy: Requester[]) =>
  (thread: CoreThread): Flow =>
    thread.lines.from(found, askedBy);

const readHits = (state: 'shared' | 'exclusive' | 'modified') => (thread: CoreThread) =>
  splitAmong(thread.lines.from(['l2'], ['load', 'code']), { shared: 1, exclusive: 6, modified: 3 })[state];

/** Knights Corner's unit masks cannot be combined: the mask only says which block of the core an event belongs to. */
export const knightsCornerEvents: CoreTable = {
  DATA_READ: ({ memory }) => memory.loads(),
  DATA_WRITE: ({ memory }) => memory.stores(),
  DATA_READ_OR_WRITE: ({ memory }) => memory.loads().plus(memory.stores()),
  DATA_READ_MISS: lines(sources, 'load'),
  DATA_WRITE_MISS: lines(sources, 'store'),
  DATA_READ_MISS_OR_WRITE_MISS: lines(sources, 'load', 'store'),
  DATA_CACHE_LINES_WRITTEN_BACK: (thread) => thread.l1Writebacks(),
  DATA_PAGE_WALK: ({ execution }) => allMisses(execution.tlbMisses('data')),
  LONG_DATA_PAGE_WALK: ({ execution }) => walks(execution.tlbMisses('data')),
  CODE_READ: (thread) => thread.execution.codeHits().plus(codeMisses(thread)),
  BRANCHES: ({ execution }) => execution.branches().plus(execution.farBranches),
  BRANCHES_MISPREDICTED: ({ execution }) => execution.mispredicts(),
  PIPELINE_FLUSHES: flushes,
  INSTRUCTIONS_EXECUTED_V_PIPE: ({ execution }) => execution.perInstruction(percent(25)),
  VPU_INSTRUCTIONS_EXECUTED: ({ execution }) => execution.floatInstructions().assumed(),
  // A multiply-add is two FLOPs in one element.
  VPU_ELEMENTS_ACTIVE: ({ execution }) =>
    Flow.sum(
      execution
        .floats()
        .flatMap(({ flops: { fused = Flow.none, ...plain } }) => [
          fused.times(Ratio.of(1, 2)),
          ...Object.values(plain),
        ]),
    ),
  MICROCODE_CYCLES: (thread) => thread.costs?.of('microcode') ?? microcodeUops(thread),
  FE_STALLED: frontendCycles,
  EXEC_STAGE_CYCLES: (thread) => thread.stalls(thread.execution.perInstruction(percent(75)), 1),
  HARDWARE_INTERRUPTS: ({ execution }) => execution.rare(0.3),
  L1_DATA_PF1: lines(sources, 'l1Prefetch', 'softwarePrefetch'),
  L1_DATA_PF1_MISS: lines(sources, 'l1Prefetch', 'softwarePrefetch'),
  HWP_L2MISS: lines(l2Misses, 'l2Prefetch'),
  L2_READ_HIT_S: readHits('shared'),
  L2_READ_HIT_E: readHits('exclusive'),
  L2_READ_HIT_M: readHits('modified'),
  L2_READ_MISS: lines(l2Misses, 'load', 'code'),
  L2_WRITE_HIT: lines(['l2'], 'store'),
  L2_VICTIM_REQ_WITH_DATA: (thread) => thread.l2Writebacks(),
  L2_DATA_READ_MISS_CACHE_FILL: lines(otherCaches, 'load', 'l1Prefetch', 'softwarePrefetch'),
  L2_DATA_WRITE_MISS_CACHE_FILL: lines(otherCaches, 'store'),
  L2_DATA_READ_MISS_MEM_FILL: lines(memories, 'load', 'l1Prefetch', 'softwarePrefetch'),
  L2_DATA_WRITE_MISS_MEM_FILL: lines(memories, 'store'),
};

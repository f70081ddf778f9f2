// The core events of Zen 2, 3 and 4 that Zen 5 lacks, names otherwise, or divides by other unit masks.
import { present } from '../../../base/collections';
import { l1Requesters, beyondL2, beyondL3, demandRequesters, suppliers } from '../../signals/cache-accesses';
import type { Requester, Supplier } from '../../signals/cache-accesses';
import { sumOfOperations } from '../../signals/execution';
import { Flow } from '../../signals/flow';
import { percent, splitAmong } from '../../signals/shares';
import { hasBits, type SubEvent, subEvent } from '../../signals/sub-event';
import { renamed, selectedBy, type WiringEntry, type WiringTable } from '../../signals/table';
import type { Thread } from '../../signals/thread';
import { backendCycles, coreWiring, dispatched } from './core-events';
import { FLOP_BITS } from './float-events';

const asOnZen5 = (family: string): WiringEntry<Thread> => present(coreWiring[family]);

/** One sub-event for each bit of the unit mask, from bit 0. The generations name these bits differently. */
const byBit = (...flows: (Flow | undefined)[]): SubEvent[] =>
  flows.flatMap((flow, bit) => (flow ? [subEvent(flow, hasBits(1 << bit))] : []));

function fills(
  { memory }: Thread,
  askedBy: readonly Requester[],
  byBits: readonly (readonly Supplier[])[],
): SubEvent[] {
  return byBit(...byBits.map((from) => (from.length > 0 ? memory.lines(from, askedBy) : undefined)));
}

/** The suppliers of each bit. Zen 2 has no bit 2, and counts another complex of the same node under bit 1. */
const SUPPLIERS = [['l2'], ['l3'], ['nearCache'], ['nearMemory'], ['farCache'], [], ['farMemory']] as const;
const ZEN_2_SUPPLIERS = [['l2'], ['l3', 'nearCache'], [], ...SUPPLIERS.slice(3)] as const;

/** Bits 4:0 are the L2's prefetchers and bits 7:5 the L1's. The model's prefetchers are the first of each. */
const prefetches =
  (from: readonly Supplier[]): WiringEntry<Thread> =>
  ({ memory }) => [
    subEvent(memory.lines(from, ['l2Prefetch']), hasBits(0x01)),
    subEvent(memory.lines(from, ['l1Prefetch']), hasBits(0x20)),
  ];

/** Zen 3 has both Zen 2's masks and Zen 4's, whose 0x3F is for loads and stores although it holds Zen 2's 0x08. */
const missBuffers: WiringEntry<Thread> = ({ memory }, has) => [
  ...byBit(memory.lines(suppliers, ['load', 'softwarePrefetch']), memory.lines(suppliers, ['store'])),
  subEvent(memory.lines(suppliers, ['l1Prefetch']), (umask) => {
    const isByPipe = has('dc_prefetcher') && !(has('all_allocations') && hasBits(0x3f)(umask));
    return hasBits(isByPipe && !hasBits(0x40)(umask) ? 0x08 : 0x40)(umask);
  }),
];

function tokenStalls(thread: Thread): Record<'registers' | 'schedulers', SubEvent[]> {
  const weights = { integer: 10, loads: 25, stores: 10, branches: 2, float: 5, alu: 8, agu: 5, retire: 35 };
  const { integer, loads, stores, branches, float, alu, agu, retire } = splitAmong(backendCycles(thread), weights);
  return {
    registers: byBit(integer, loads, stores, undefined, branches, undefined, float),
    schedulers: byBit(alu, agu, undefined, undefined, undefined, retire),
  };
}

function tableWalks({ execution }: Thread): SubEvent[] {
  const [data, code] = (['data', 'code'] as const).map((access) => {
    const { walk4k, walk2m } = execution.tlbMisses(access);
    return walk4k.plus(walk2m);
  });
  return byBit(data, undefined, code);
}

export const earlierWiring: WiringTable<Thread> = {
  fp_ret_sse_avx_ops: ({ execution }) =>
    byBit(...FLOP_BITS.map((own) => Flow.sum(execution.floats().map(({ flops }) => sumOfOperations(flops, own))))),
  fpu_pipe_assignment: ({ execution }) =>
    splitAmong(execution.floatInstructions(), { total0: 3, total1: 3, total2: 2, total3: 2 }),

  ls_locks: ({ execution }, has) => [
    ...byBit(execution.rare(0.1)),
    ...(has('spec_lock_hi_spec') ? [selectedBy(execution.lockedLoads(), 'spec_lock_hi_spec')] : []),
  ],
  // Linux's list gives Zen 2's event no unit mask, and libpfm4 gives it 1.
  ls_st_commit_cancel2: ({ execution }) => execution.rare(40),
  ls_dc_accesses: ({ memory }) => memory.loads().plus(memory.stores()).assumed(),
  ls_mab_alloc: missBuffers,
  ls_refills_from_sys: (thread) => fills(thread, demandRequesters, ZEN_2_SUPPLIERS),
  ls_sw_pf_dc_fill: (thread) => fills(thread, ['softwarePrefetch'], ZEN_2_SUPPLIERS),
  ls_hw_pf_dc_fill: (thread) => fills(thread, ['l1Prefetch'], ZEN_2_SUPPLIERS),
  ls_dmnd_fills_from_sys: (thread) => fills(thread, demandRequesters, SUPPLIERS),
  ls_any_fills_from_sys: (thread) => fills(thread, l1Requesters, SUPPLIERS),
  ls_sw_pf_dc_fills: (thread) => fills(thread, ['softwarePrefetch'], SUPPLIERS),
  ls_hw_pf_dc_fills: (thread) => fills(thread, ['l1Prefetch'], SUPPLIERS),
  ls_tablewalker: tableWalks,
  ls_misal_accesses: ({ execution }) => execution.rare(900).plus(execution.rare(15)),
  ls_tlb_flush: ({ execution }) => execution.rare(0.2),
  ls_rdtsc: ({ execution }) => execution.rare(0.5),

  ic_fw32: ({ execution, memory }) => execution.codeHits().plus(memory.lines(suppliers, ['code'])),
  ic_fw32_miss: ({ memory }) => memory.lines(suppliers, ['code']),
  bp_l1_tlb_miss_l2_hit: asOnZen5('bp_l1_tlb_miss_l2_tlb_hit'),
  bp_l1_btb_correct: ({ execution }) => execution.branches().times(percent(10)),
  ...renamed<Thread>(['ex_ret_brn_resync', 'resyncs_or_nc_redirects'], ({ execution }) => execution.restarts()),

  de_dis_uop_queue_empty_di0: asOnZen5('de_op_queue_empty'),
  ...renamed<Thread>(['de_dis_uops_from_decoder', 'de_src_op_disp'], (thread) => {
    const { decoder, opCache } = splitAmong(dispatched(thread), { decoder: 12, opCache: 88 });
    return byBit(decoder, opCache);
  }),
  ...renamed<Thread>(['de_dis_cops_from_decoder', 'de_dis_ops_from_decoder'], (thread, has) => {
    const byKind = asOnZen5('de_dis_ops_from_decoder')(thread, has) as Partial<Record<string, Flow>>;
    return byBit(undefined, undefined, byKind.any_fp_dispatch, byKind.any_integer_dispatch);
  }),
  de_dis_dispatch_token_stalls1: (thread) => tokenStalls(thread).registers,
  ...renamed<Thread>(
    ['de_dis_dispatch_token_stalls0', 'de_dis_dispatch_token_stalls2'],
    (thread) => tokenStalls(thread).schedulers,
  ),

  ex_ret_cops: asOnZen5('ex_ret_ops'),
  ex_ret_cond_misp: asOnZen5('ex_ret_msprd_brnch_instr_dir_msmtch'),
  ex_ret_fus_brnch_inst: asOnZen5('ex_ret_fused_instr'),
  ex_ret_mmx_fp_instr: ({ execution }) => ({ sse_instr: execution.floatInstructions().assumed() }),

  l2_pf_hit_l2: prefetches(['l2']),
  l2_pf_miss_l2_hit_l3: prefetches(['l3']),
  l2_pf_miss_l2_l3: prefetches(beyondL3),
  // This event adds 1 for every four cycles.
  l2_latency: ({ activity, memory }) => ({
    l2_cycles_waiting_on_fills: Flow.sum(
      beyondL2.map((from) => activity.occupancy(memory.lines([from]), from, 'core')),
    ).times(percent(25)),
  }),
};

import { range } from '../../../../base/collections';
import { Ratio, toNumber } from '../../../../base/ratio';
import type { Execution } from '../../../signals/execution';
import { Flow } from '../../../signals/flow';
import { hasBits, type SubEvent, subEvent } from '../../../signals/sub-event';
import { type NamedSubEvent, partsOf, selectedBy, unused } from '../../../signals/table';
import { percent, shortfall, splitAmong } from '../../../signals/shares';
import { type DataSource, l2Misses, lastLevelMisses, sources } from '../lines';
import type { Cycle } from './schedule';
import type { CoreEntry, CoreTable, CoreThread } from './thread';
import {
  backendCycles,
  coreUops,
  frontendCycles,
  fusedPairs,
  issuedUops,
  microcodeUops,
  recoveryCycles,
  retiredUops,
  undeliveredSlots,
} from './uops';

const BUS_CLOCK_HZ = 100_000_000n;
const CRYSTAL_LEAF = 0x15;
/** The issue width of Goldmont, which counts slots but has no slot schedule in the model. */
const SMALL_CORE_WIDTH = 3;
const INSTRUCTIONS_IN_A_TRANSACTION = 200;

/** Cycles of the crystal clock that CPUID describes, or else of the 100 MHz base clock. */
export function busCycles({ activity, execution, cpu }: CoreThread): Flow {
  const { spec } = activity;
  const { ticksPerCycle, ticksPerSecond } = spec.timebase;
  const { eax, ebx } = spec.cpuid(cpu, CRYSTAL_LEAF, 0);
  const hasCrystal = spec.cpuid(cpu, 0, 0).eax >= CRYSTAL_LEAF && ebx !== 0;
  return execution.referenceCycles.modelled(
    hasCrystal ? Ratio.of(eax, ebx) : Ratio.of(BUS_CLOCK_HZ * ticksPerCycle.tsc, ticksPerSecond),
  );
}

/** A workload lists its main width first. A program has no main width, and feeds no event that depends on one. */
const mainWidth = (execution: Execution): number => execution.floats()[0]?.vectorBits ?? 0;

const clocks: CoreTable = {
  cycles: ({ execution }) => execution.cycles,
  'ref-cycles': ({ execution }) => [subEvent(execution.referenceCycles, (umask) => umask === 3)],
  UNHALTED_CORE_CYCLES: (thread) => {
    const { activity, catalog, cpu, execution } = thread;
    // The small cores call this event REF, and it runs at the TSC's rate.
    const isTsc = catalog.event('CPU_CLK_UNHALTED.REF')?.umask === 1;
    const isAlone = activity.threadsRunningWith(cpu) === 1;
    return [
      subEvent(isTsc ? execution.referenceCycles : busCycles(thread), hasBits(1)),
      selectedBy(isAlone ? busCycles(thread) : Flow.none, 'CPU_CLK_UNHALTED.ONE_THREAD_ACTIVE'),
    ];
  },
  CPL_CYCLES: ({ activity, execution }) => ({ [activity.ring === 'kernel' ? 'RING0' : 'RING123']: execution.cycles }),
  CORE_POWER: ({ execution }) => {
    const level = execution.floatInstructions().isNone ? 0 : ({ 256: 1, 512: 2 }[mainWidth(execution)] ?? 0);
    return { [`LVL${level}_TURBO_LICENSE`]: execution.cycles.assumed() };
  },
};

function transactionsOf({ activity, execution }: CoreThread): Record<'commits' | 'memoryAborts' | 'otherAborts', Flow> {
  const { share = Ratio.zero, aborted = Ratio.zero } = activity.settings.transactions ?? {};
  const [aborts, commits] = execution.perInstruction(share.div(INSTRUCTIONS_IN_A_TRANSACTION)).split(aborted);
  return { commits, ...splitAmong(aborts, { memoryAborts: 9, otherAborts: 1 }) };
}

function transactionSubEvents({
  commits,
  memoryAborts,
  otherAborts,
}: ReturnType<typeof transactionsOf>): NamedSubEvent[] {
  const abort = (flow: Flow, ...causes: string[]): NamedSubEvent => selectedBy(flow, 'START', 'ABORTED', ...causes);
  return [
    selectedBy(commits, 'START', 'COMMIT'),
    abort(memoryAborts, 'ABORTED_MEM', 'ABORTED_MISC1'),
    abort(Flow.none, 'ABORTED_TIMER', 'ABORTED_MISC2'),
    abort(Flow.none, 'ABORTED_UNFRIENDLY', 'ABORTED_MISC3'),
    abort(Flow.none, 'ABORTED_MEMTYPE', 'ABORTED_MISC4'),
    abort(otherAborts, 'ABORTED_EVENTS', 'ABORTED_MISC5'),
  ];
}

const retirement: CoreTable = {
  instructions: ({ execution }) => [
    selectedBy(execution.instructions, 'instructions', 'INST_RETIRED.ANY_P', 'INST_RETIRED.PREC_DIST'),
  ],
  UOPS_RETIRED: (thread, has) => {
    const { execution } = thread;
    const microcode = microcodeUops(thread);
    const others = retiredUops(thread).minus(microcode);
    const all = has('MS')
      ? [selectedBy(microcode, 'MS', 'ALL', 'ANY'), selectedBy(others, 'ALL', 'ANY')]
      : [selectedBy(retiredUops(thread), 'ALL', 'ANY')];
    return [
      ...all,
      selectedBy(retiredUops(thread), 'RETIRE_SLOTS'),
      // A program's cost model gives every instruction a slot of its own.
      selectedBy(execution.zero ?? fusedPairs(thread), 'MACRO_FUSED'),
      selectedBy(execution.floatInstructions(['divide']).modelled(), 'FPDIV'),
      selectedBy(execution.rare(400), 'IDIV'),
      selectedBy(execution.floatInstructions().assumed(), mainWidth(execution) === 0 ? 'SCALAR_SIMD' : 'PACKED_SIMD'),
    ];
  },
  MACHINE_CLEARS: ({ execution }, has) => {
    const { ordering, code } = splitAmong(execution.restarts(), { ordering: 19, code: 1 });
    const totals = ['COUNT', 'CYCLES', 'ALL'];
    const quiet = ['MASKMOV', 'FP_ASSIST', 'DISAMBIGUATION', 'PAGE_FAULT'].filter(has);
    return [
      selectedBy(ordering, 'MEMORY_ORDERING', 'MEM_ORDER', ...totals),
      selectedBy(code, 'SMC', ...totals),
      ...quiet.map((mask) => unused(mask, ...totals)),
    ];
  },
  RTM_RETIRED: (thread) => transactionSubEvents(transactionsOf(thread)),
  HLE_RETIRED: () => transactionSubEvents({ commits: Flow.none, memoryAborts: Flow.none, otherAborts: Flow.none }),
  TX_MEM: (thread) => {
    const { conflict, capacity } = splitAmong(transactionsOf(thread).memoryAborts, { conflict: 4, capacity: 1 });
    return [selectedBy(conflict, 'ABORT_CONFLICT'), selectedBy(capacity, 'ABORT_CAPACITY', 'ABORT_CAPACITY_WRITE')];
  },
  HW_INTERRUPTS: ({ execution }) => ({ RECEIVED: execution.rare(0.3) }),
  HW_INT_RCV: ({ execution }) => execution.rare(0.3),
  OTHER_ASSISTS: ({ execution }) => [selectedBy(execution.rare(0.5), 'ANY', 'ANY_WB_ASSIST')],
};

export function portUops(thread: CoreThread, hasFourAlus: boolean): Record<`PORT_${0 | 1 | 2 | 3 | 4 | 5 | 6}`, Flow> {
  const [loads, stores] = [thread.memory.loads(), thread.memory.stores()];
  const arithmetic = shortfall(issuedUops(thread), loads.plus(stores));
  return {
    ...splitAmong(arithmetic, { PORT_0: 28, PORT_1: 26, PORT_5: 24, PORT_6: hasFourAlus ? 22 : 0 }),
    ...splitAmong(loads, { PORT_2: 51, PORT_3: 49 }),
    PORT_4: stores.modelled(),
  };
}

/**
 * In a cycle in which a condition holds, its sub-event adds the value of its own mask bit. These events are encoded
 * with a threshold equal to the mask, so the threshold is met only when all the selected conditions hold together.
 */
export function cycleConditions(thread: CoreThread): {
  idle: (bit: number) => SubEvent;
  waiting: (bit: number, part: number, found?: readonly DataSource[]) => SubEvent;
} {
  const memoryShare = toNumber(thread.share('backend_memory'));
  const condition = (bit: number, key: string, holds: (cycle: Cycle) => boolean): SubEvent =>
    subEvent(thread.schedule.flow(key, holds).times(Ratio.of(bit)), hasBits(bit));
  const waiting = (bit: number, part: number, found?: readonly DataSource[]): SubEvent => {
    const stalled = thread.costs?.waiting(thread.lines.suppliersOf(found ?? sources), ['load']);
    if (stalled) return subEvent(stalled.times(Ratio.of(bit)), hasBits(bit));
    const loads = found ? thread.lines.from(found, ['load']) : thread.memory.loads();
    const share = loads.isNone ? 0 : memoryShare * part;
    return condition(bit, `waiting/${share}`, ({ frontend, quantile }) => frontend < thread.width && quantile < share);
  };
  return { idle: (bit) => condition(bit, 'idle', ({ issued }) => issued === 0), waiting };
}

const cycleActivity: CoreEntry = (thread, has) => {
  const { idle, waiting } = cycleConditions(thread);
  const anyLoad = (bit: number): SubEvent => waiting(bit, 1);
  const l1Miss = (bit: number): SubEvent => waiting(bit, 0.9, sources);
  const layout = has('STALLS_L3_MISS')
    ? [waiting(0x02, 0.7, lastLevelMisses), l1Miss(0x08), anyLoad(0x10)]
    : has('CYCLES_LDM_PENDING')
      ? [anyLoad(0x02), l1Miss(0x08)]
      : [l1Miss(0x02)];
  return [waiting(0x01, 0.8, l2Misses), idle(0x04), ...layout];
};

/** Under a program: the cycles in which a store waits for its line. */
const storeStalls = ({ costs, lines }: Pick<CoreThread, 'costs' | 'lines'>): Flow | undefined =>
  costs?.waiting(lines.suppliersOf(sources), ['store']);

const issue: CoreTable = {
  UOPS_ISSUED: (thread) => ({
    ANY: issuedUops(thread),
    FUSED: fusedPairs(thread),
    SLOW_LEA: thread.execution.rare(2000),
    FLAGS_MERGE: thread.execution.rare(100),
  }),
  INT_MISC: (thread) => ({
    RECOVERY_CYCLES: recoveryCycles(thread),
    CLEAR_RESTEER_CYCLES: thread.stalls(thread.execution.mispredicts(), 4),
  }),
  UOPS_DISPATCHED: (thread) => ({ THREAD: issuedUops(thread), CORE: coreUops(thread) }),
  UOPS_DISPATCHED_PORT: (thread, has) => portUops(thread, has('PORT_6')),
  UOPS_EXECUTED: (thread, has) => {
    if (!has('PORT015'))
      return [
        selectedBy(issuedUops(thread), 'THREAD', 'CYCLES_GE_1_UOP_EXEC'),
        selectedBy(coreUops(thread), 'CORE', 'CORE_CYCLES_GE_1'),
      ];
    const ports = portUops(thread, false);
    return [
      ...partsOf(['PORT015'], { PORT0: ports.PORT_0, PORT1: ports.PORT_1, PORT5: ports.PORT_5 }),
      // On these parts one port does the loads, and a store uses one port for its address and one for its data.
      ...partsOf(['PORT234_CORE'], {
        PORT2_CORE: thread.memory.loads().modelled(),
        PORT3_CORE: ports.PORT_4,
        PORT4_CORE: ports.PORT_4,
      }),
    ];
  },
  EXE_ACTIVITY: ({ schedule, costs, execution: { zero = Flow.none }, lines }) => ({
    ...Object.fromEntries(
      range(4).map((n) => [
        `${n + 1}_PORTS_UTIL`,
        zero.plus(schedule.flow(`ports/${n + 1}`, ({ issued }) => issued === n + 1)),
      ]),
    ),
    EXE_BOUND_0_PORTS: schedule.flow('noPort', ({ issued, backend }) => issued === 0 && backend > 0),
    ...(costs && { BOUND_ON_STORES: storeStalls({ costs, lines }) }),
  }),
  CYCLE_ACTIVITY: cycleActivity,
  MOVE_ELIMINATION: ({ execution }) =>
    splitAmong(execution.perInstruction(percent(5)), { INT_ELIMINATED: 4, INT_NOT_ELIMINATED: 1 }),
};

const stalls: CoreTable = {
  RESOURCE_STALLS: (thread, has) => {
    if (!has('ANY')) return {};
    const [memory, core] = thread.backendStalls(backendCycles(thread));
    const onStores = storeStalls(thread);
    const { loads, stores } = onStores
      ? { loads: memory.minus(onStores), stores: onStores }
      : splitAmong(memory, { loads: 4, stores: thread.memory.stores().isNone ? 0 : 1 });
    const { station, reorder } = splitAmong(core, { station: 3, reorder: 1 });
    return [
      selectedBy(loads, 'ANY', 'LB', 'LOAD'),
      selectedBy(stores, 'ANY', 'SB', 'STORE'),
      selectedBy(station, 'ANY', 'RS', 'RS_FULL'),
      selectedBy(reorder, 'ANY', 'ROB', 'ROB_FULL'),
      ...['FPCW', 'MXCSR', 'OTHER'].filter(has).map((mask) => unused('ANY', mask)),
    ];
  },
  // ALL is matched by name, because the mask NOT_DELIVERED has a bit that ALL lacks.
  NO_ALLOC_CYCLES: (thread) =>
    partsOf(['ALL'], {
      ...splitAmong(backendCycles(thread, 2), { ROB_FULL: 1, RAT_STALL: 3 }),
      MISPREDICTS: recoveryCycles(thread),
      NOT_DELIVERED: frontendCycles(thread),
    }),
  RS_FULL_STALL: (thread) => {
    const [memory, core] = backendCycles(thread, 2).assumed().times(percent(50)).split(thread.share('backend_memory'));
    return [selectedBy(memory, 'MEC'), selectedBy(core, 'ALL')];
  },
  UOPS_NOT_DELIVERED: (thread) =>
    thread.costs ? undeliveredSlots(thread) : frontendCycles(thread).times(Ratio.of(SMALL_CORE_WIDTH)),
  ISSUE_SLOTS_NOT_CONSUMED: (thread) =>
    partsOf(['ANY'], {
      RESOURCE_FULL: backendCycles(thread, SMALL_CORE_WIDTH).times(Ratio.of(SMALL_CORE_WIDTH)),
      RECOVERY: recoveryCycles(thread).times(Ratio.of(SMALL_CORE_WIDTH)),
    }),
  MS_DECODED: (thread) => microcodeUops(thread).assumed().times(Ratio.of(1, 8)),
};

export const pipelineEvents: CoreTable = { ...clocks, ...retirement, ...issue, ...stalls };

import { range } from '../../../base/collections';
import { Flow } from '../../signals/flow';
import { type SubEvent, subEvent } from '../../signals/sub-event';
import type { WiringTable } from '../../signals/table';
import type { Thread } from '../../signals/thread';
import type { FloatOperation } from '../../workload/execution';

const FLOP_BITS: Record<FloatOperation, number> = { add: 1, multiply: 2, divide: 4, fused: 8 };
const FLOP_TYPES = { bfloat16: 1, scalarSingle: 2, packedSingle: 3, scalarDouble: 4, packedDouble: 5 };

/** One sub-event for each operation and data type. A mask with a type but no operation selects every operation. */
function flopSubEvents({ execution }: Thread): SubEvent[] {
  const ownType =
    FLOP_TYPES[
      `${execution.vectorBits === 0 ? 'scalar' : 'packed'}${execution.precision === 'single' ? 'Single' : 'Double'}`
    ];
  return Object.values(FLOP_TYPES).flatMap((type) =>
    (Object.entries(FLOP_BITS) as [FloatOperation, number][])
      .filter(([operation]) => type !== FLOP_TYPES.bfloat16 || operation !== 'fused')
      .map(([operation, bit]) =>
        subEvent(type === ownType ? execution.flops()[operation] : Flow.none, (umask) => {
          const [types, operations] = [umask >> 5, umask & 0xf];
          return types === 0
            ? (operations & bit) !== 0
            : types === type && (operations === 0 || (operations & bit) !== 0);
        }),
      ),
  );
}

const OPERATION_NUMBERS = new Map<number, FloatOperation>([
  [1, 'add'],
  [3, 'multiply'],
  [4, 'fused'],
  [5, 'divide'],
]);
const EVERY_OPERATION = 0xf;

/** Each 4-bit half of the mask names one operation by number, or all of them. Only `busyHalf` has any activity. */
function operationSubEvents({ execution }: Thread, busyHalf: 0 | 1 | undefined): SubEvent[] {
  return [0, 1].flatMap((half) =>
    range(EVERY_OPERATION - 1).map((index) => {
      const operation = half === busyHalf ? OPERATION_NUMBERS.get(index + 1) : undefined;
      return subEvent(operation ? execution.floatOps()[operation] : Flow.none, (umask) =>
        [index + 1, EVERY_OPERATION].includes((umask >> (4 * half)) & 0xf),
      );
    }),
  );
}

export const floatWiring: WiringTable<Thread> = {
  fp_ret_sse_avx_ops: flopSubEvents,
  fp_ops_retired_by_width: ({ execution }) => ({
    [`${execution.vectorBits === 0 ? 'scalar' : `pack_${execution.vectorBits}`}_uops_retired`]: execution.allFloatOps(),
  }),
  fp_ops_retired_by_type: (thread) => operationSubEvents(thread, thread.execution.vectorBits === 0 ? 0 : 1),
  fp_pack_ops_retired: (thread) =>
    operationSubEvents(thread, ({ 128: 0, 256: 1 } as const)[thread.execution.vectorBits]),
  sse_avx_ops_retired: (thread) => operationSubEvents(thread, undefined),
  packed_int_op_type: (thread) => operationSubEvents(thread, undefined),
  fp_disp_faults: ({ execution }) => ({
    xmm_fill_fault: execution.rare(0.4),
    ymm_fill_fault: execution.rare(0.25),
    ymm_spill_fault: execution.rare(0.15),
  }),
};

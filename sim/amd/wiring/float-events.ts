import { range } from '../../../base/collections';
import { Flow } from '../../signals/flow';
import { leaf } from '../../signals/leaves';
import type { Signal } from '../../signals/signal';
import type { Thread } from '../../signals/thread';
import type { FloatOperation } from '../../workload/execution';
import type { WiringTable } from './core-events';

const FLOP_BITS: Record<FloatOperation, number> = { add: 1, multiply: 2, divide: 4, fused: 8 };
const FLOP_TYPES = { bfloat16: 1, scalarSingle: 2, packedSingle: 3, scalarDouble: 4, packedDouble: 5 };

/** A leaf for each operation and data type. With a type and no operation bit, as in Linux's names, every operation counts. */
function flopLeaves({ does }: Thread): Signal[] {
  const ownType =
    FLOP_TYPES[`${does.vectorBits === 0 ? 'scalar' : 'packed'}${does.precision === 'single' ? 'Single' : 'Double'}`];
  return Object.values(FLOP_TYPES).flatMap((type) =>
    (Object.entries(FLOP_BITS) as [FloatOperation, number][])
      .filter(([operation]) => type !== FLOP_TYPES.bfloat16 || operation !== 'fused')
      .map(([operation, bit]) =>
        leaf(type === ownType ? does.flops()[operation] : Flow.none, (umask) => {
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

/** Each half of the mask names one operation by number, or all of them. */
function operationLeaves({ does }: Thread, busyHalf: 0 | 1 | undefined): Signal[] {
  return [0, 1].flatMap((half) =>
    range(EVERY_OPERATION - 1).map((index) => {
      const operation = half === busyHalf ? OPERATION_NUMBERS.get(index + 1) : undefined;
      return leaf(operation ? does.floatOps()[operation] : Flow.none, (umask) =>
        [index + 1, EVERY_OPERATION].includes((umask >> (4 * half)) & 0xf),
      );
    }),
  );
}

export const floatWiring: WiringTable = {
  fp_ret_sse_avx_ops: flopLeaves,
  fp_ops_retired_by_width: ({ does }) => ({
    [`${does.vectorBits === 0 ? 'scalar' : `pack_${does.vectorBits}`}_uops_retired`]: does.allFloatOps(),
  }),
  fp_ops_retired_by_type: (thread) => operationLeaves(thread, thread.does.vectorBits === 0 ? 0 : 1),
  fp_pack_ops_retired: (thread) => operationLeaves(thread, ({ 128: 0, 256: 1 } as const)[thread.does.vectorBits]),
  sse_avx_ops_retired: (thread) => operationLeaves(thread, undefined),
  packed_int_op_type: (thread) => operationLeaves(thread, undefined),
  fp_disp_faults: ({ does }) => ({
    xmm_fill_fault: does.rare(0.4),
    ymm_fill_fault: does.rare(0.25),
    ymm_spill_fault: does.rare(0.15),
  }),
};

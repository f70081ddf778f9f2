import { Ratio } from '../../../../base/ratio';
import { Flow } from '../../../signals/flow';
import { hasBits, subEvent } from '../../../signals/sub-event';
import { partsOf, renamed, selectedBy } from '../../../signals/table';
import type { CoreTable, CoreThread } from './thread';

const CYCLES_IN_A_DIVISION = 12;

/**
 * The workload's FLOPs as operations no wider than the part supports, so that the usual formulas give the FLOPs back. A
 * multiply-add is two operations, because the parts that have the instruction count it twice.
 */
function operations({ execution }: CoreThread, widestBits: number): { bits: number; precision: string; flow: Flow } {
  const bits = Math.min(execution.vectorBits, widestBits);
  const lanes = Math.max(1, bits / (execution.precision === 'double' ? 64 : 32));
  const flow = Flow.sum(Object.values(execution.flops())).times(Ratio.of(1, lanes));
  return { bits, precision: execution.precision.toUpperCase(), flow };
}

const shapeOf = (bits: number): string => (bits === 0 ? 'SCALAR' : 'PACKED');
const SHAPES = ['PACKED_SINGLE', 'SCALAR_SINGLE', 'PACKED_DOUBLE', 'SCALAR_DOUBLE'];

const sseOperations = (thread: CoreThread): Flow => operations(thread, 128).flow;
const dividerCycles = (thread: CoreThread): Flow =>
  thread.busy('divider', thread.execution.divisions(), CYCLES_IN_A_DIVISION);
const multiplications = ({ execution }: CoreThread): Flow =>
  execution.floatOps().multiply.plus(execution.floatOps().fused);

export const floatEvents: CoreTable = {
  FP_ARITH_INST_RETIRED: (thread, has) => {
    const { bits, precision, flow } = operations(thread, has('512B_PACKED_DOUBLE') ? 512 : 256);
    return { [`${bits === 0 ? 'SCALAR' : `${bits}B_PACKED`}_${precision}`]: flow };
  },
  FP_COMP_OPS_EXE: (thread, has) => {
    const { bits, precision, flow } = operations(thread, has('SSE_FP') ? 128 : 256);
    return SHAPES.map((shape) => {
      const [packing, size] = shape.split('_');
      const isOwn = bits <= 128 && shape === `${shapeOf(bits)}_${precision}`;
      const masks = [`SSE_${shape}`, 'SSE_FP', `SSE_FP_${packing}`, `SSE_${size}_PRECISION`];
      return selectedBy(isOwn ? flow : Flow.none, ...masks);
    });
  },
  SIMD_FP_256: (thread) => {
    const { bits, precision, flow } = operations(thread, 256);
    return { [`PACKED_${precision}`]: bits === 256 ? flow : Flow.none };
  },
  AVX_INSTS: ({ execution }) => execution.allFloatOps().times(Ratio.of(Math.floor(execution.vectorBits / 256))),
  // These are selected by bit and not by name, since Bonnell's event lists lack the mask for packed doubles.
  ...renamed(['SSEX_UOPS_RETIRED', 'SIMD_INST_RETIRED', 'SIMD_COMP_INST_RETIRED'], (thread) => {
    const { bits, precision, flow } = operations(thread, 128);
    return [subEvent(flow, hasBits(1 << SHAPES.indexOf(`${shapeOf(bits)}_${precision}`)))];
  }),
  ...renamed(['SIMD_INSTR_RETIRED', 'SIMD_UOPS_EXEC'], sseOperations),
  ARITH: (thread) => [
    selectedBy(dividerCycles(thread), 'DIVIDER_ACTIVE', 'FPU_DIV_ACTIVE', 'FPU_DIV', 'CYCLES_DIV_BUSY'),
    selectedBy(thread.execution.divisions(), 'DIVIDER_UOPS'),
    selectedBy(multiplications(thread), 'MUL'),
  ],
  CYCLES_DIV_BUSY: (thread, has) =>
    has('FPDIV')
      ? partsOf(['ALL'], {
          FPDIV: thread.stalls(thread.execution.floatOps().divide, CYCLES_IN_A_DIVISION),
          IDIV: thread.stalls(thread.execution.rare(400), CYCLES_IN_A_DIVISION),
        })
      : dividerCycles(thread),
  DIV: ({ execution }) => execution.divisions(),
  MUL: multiplications,
  FP_ASSIST: ({ execution }) => [
    selectedBy(execution.rare(0.4), 'SIMD_INPUT', 'INPUT', 'ANY', 'ALL', 'S'),
    selectedBy(execution.rare(0.25), 'SIMD_OUTPUT', 'OUTPUT', 'ANY', 'ALL', 'S'),
  ],
};

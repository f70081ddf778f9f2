import { groupBy, range } from '../../../base/collections';
import { Flow } from '../../signals/flow';
import { type SubEvent, subEvent } from '../../signals/sub-event';
import type { WiringTable } from '../../signals/table';
import type { Thread } from '../../signals/thread';
import { type FloatFlows, type FloatGroup, type FloatOperation, sumOfOperations } from '../../signals/execution';

/** The operations that each low bit of the FLOP event's mask selects. */
export const FLOP_BITS: readonly FloatOperation[][] = [
  ['add', 'subtract'],
  ['multiply'],
  ['divide', 'squareRoot'],
  ['fused'],
];
const FLOP_TYPES = { bfloat16: 1, scalarSingle: 2, packedSingle: 3, scalarDouble: 4, packedDouble: 5 };

const typeOf = ({ vectorBits, precision }: FloatGroup): number =>
  FLOP_TYPES[`${vectorBits === 0 ? 'scalar' : 'packed'}${precision === 'single' ? 'Single' : 'Double'}`];

const total = (flows: readonly FloatFlows[], operations?: FloatOperation[]): Flow =>
  Flow.sum(flows.map((each) => sumOfOperations(each, operations)));

/** One sub-event for each operation and data type. A mask with a type but no operation selects every operation. */
function flopSubEvents({ execution }: Thread): SubEvent[] {
  return Object.values(FLOP_TYPES).flatMap((type) => {
    const flops = execution.floats().flatMap((group) => (typeOf(group) === type ? [group.flops] : []));
    return FLOP_BITS.slice(0, type === FLOP_TYPES.bfloat16 ? -1 : undefined).map((own, position) =>
      subEvent(total(flops, own), (umask) => {
        const [types, operations, bit] = [umask >> 5, umask & 0xf, 1 << position];
        return types === 0
          ? (operations & bit) !== 0
          : types === type && (operations === 0 || (operations & bit) !== 0);
      }),
    );
  });
}

const OPERATION_NUMBERS: readonly FloatOperation[] = ['add', 'subtract', 'multiply', 'fused', 'divide', 'squareRoot'];
const EVERY_OPERATION = 0xf;

/**
 * Each 4-bit half of the mask names one operation by number, or all of them. The numbers past the arithmetic ones are
 * for comparisons, shuffles and the like, of which a program reports only the sum.
 * @param halfOf the half that counts the instructions of a vector width, if either does
 */
function operationSubEvents({ execution }: Thread, halfOf: (vectorBits: number) => number | undefined): SubEvent[] {
  return [0, 1].flatMap((half) => {
    const own = execution.floats().flatMap((group) => (halfOf(group.vectorBits) === half ? [group.instructions] : []));
    const rest = execution.nonArithmeticFloats().flatMap(([bits, flow]) => (halfOf(bits) === half ? [flow] : []));
    const selectedBy = (flow: Flow, ...numbers: number[]): SubEvent =>
      subEvent(flow, (umask) => numbers.includes((umask >> (4 * half)) & 0xf));
    const numbered = range(EVERY_OPERATION - 1).map((index) => {
      const operation = OPERATION_NUMBERS[index];
      if (!operation && rest.length > 0) return selectedBy(Flow.unknown, index + 1);
      return selectedBy(operation ? total(own, [operation]) : Flow.none, index + 1, EVERY_OPERATION);
    });
    if (rest.length === 0) return numbered;
    return [...numbered, selectedBy(Flow.sum([total(own, ['other']), ...rest]), EVERY_OPERATION)];
  });
}

export const floatWiring: WiringTable<Thread> = {
  fp_ret_x87_fp_ops: ({ execution: { x87 } }) => ({
    add_sub_ops: x87.add,
    mul_ops: x87.multiply,
    div_sqrt_ops: x87.divide,
  }),
  fp_ret_sse_avx_ops: flopSubEvents,
  fp_ops_retired_by_width: ({ execution }) =>
    Object.fromEntries(
      [...groupBy(execution.floats(), ({ vectorBits }) => vectorBits)].map(([vectorBits, groups]) => [
        `${vectorBits === 0 ? 'scalar' : `pack_${vectorBits}`}_uops_retired`,
        total(groups.map(({ instructions }) => instructions)).assumed(),
      ]),
    ),
  fp_ops_retired_by_type: (thread) => operationSubEvents(thread, (bits) => Number(bits > 0)),
  fp_pack_ops_retired: (thread) => operationSubEvents(thread, (bits) => ({ 128: 0, 256: 1 })[bits]),
  sse_avx_ops_retired: (thread) => operationSubEvents(thread, () => undefined),
  packed_int_op_type: (thread) => operationSubEvents(thread, () => undefined),
  fp_disp_faults: ({ execution }) => ({
    xmm_fill_fault: execution.rare(0.4),
    ymm_fill_fault: execution.rare(0.25),
    ymm_spill_fault: execution.rare(0.15),
  }),
};

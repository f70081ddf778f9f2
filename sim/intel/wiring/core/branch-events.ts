import { Flow } from '../../../signals/flow';
import { hasBits, type SubEvent, subEvent } from '../../../signals/sub-event';
import { type NamedSubEvent, selectedBy } from '../../../signals/table';
import { type BranchKind, branchKinds, type Execution } from '../../../signals/execution';
import type { CoreEntry, CoreTable } from './thread';

type Count = (execution: Execution, kind: BranchKind) => Flow;
type BitByKind = Readonly<Partial<Record<BranchKind, number>>>;

const all: Count = (execution, kind) => execution.branches([kind]);
const mispredicted: Count = (execution, kind) => execution.mispredicts([kind]);
/** Silicon also counts the branches of the wrong path, which the model does not execute. */
const speculative: Count = (execution, kind) => all(execution, kind).modelled();
const isTaken = (kind: BranchKind): boolean => kind !== 'conditionalNotTaken';

const byKind = (
  execution: Execution,
  count: Count,
  bits: BitByKind,
  test: (umask: number, bit: number, kind: BranchKind) => boolean,
): SubEvent[] =>
  branchKinds.map((kind) => subEvent(count(execution, kind), (umask) => test(umask, bits[kind] ?? 0, kind)));

const TAKEN = ['NEAR_TAKEN', 'TAKEN'];
/** The large cores' masks overlap: three of them select a conditional branch that is taken. */
const RETIRED_MASKS: Readonly<Record<BranchKind, readonly string[]>> = {
  conditionalTaken: [...TAKEN, 'CONDITIONAL'],
  conditionalNotTaken: ['CONDITIONAL', 'NOT_TAKEN'],
  jump: TAKEN,
  call: [...TAKEN, 'NEAR_CALL'],
  return: [...TAKEN, 'NEAR_RETURN', 'RET'],
  indirectJump: TAKEN,
  indirectCall: [...TAKEN, 'NEAR_CALL'],
};

/** From Silvermont on, a set bit of the unit mask excludes one kind of branch. */
const EXCLUDING_BITS: BitByKind = {
  conditionalTaken: 0x01,
  call: 0x02,
  indirectCall: 0x04,
  return: 0x08,
  indirectJump: 0x10,
  jump: 0x20,
  conditionalNotTaken: 0x80,
};
const EXCLUDES_FAR = 0x40;

const KIND_BITS: BitByKind = {
  conditionalTaken: 0x01,
  conditionalNotTaken: 0x01,
  jump: 0x02,
  indirectJump: 0x04,
  return: 0x08,
  call: 0x10,
  indirectCall: 0x20,
};

function byOutcome(execution: Execution): NamedSubEvent[] {
  const { right, wrong } = execution.branchOutcomes();
  const taken = (flows: typeof right): Flow => Flow.sum(branchKinds.filter(isTaken).map((kind) => flows[kind]));
  return [
    selectedBy(right.conditionalNotTaken, 'ANY', 'PRED_NOT_TAKEN'),
    selectedBy(taken(right).plus(execution.farBranches), 'ANY', 'PRED_TAKEN'),
    selectedBy(wrong.conditionalNotTaken, 'ANY', 'MISPRED', 'MISPRED_NOT_TAKEN'),
    selectedBy(taken(wrong), 'ANY', 'MISPRED', 'MISPRED_TAKEN'),
  ];
}

const retired =
  (count: Count): CoreEntry =>
  ({ execution }, has) => {
    const far = count === all ? execution.farBranches : Flow.none;
    if (has('PRED_TAKEN') || has('MISPRED')) return byOutcome(execution);
    if (has('JCC'))
      return [
        ...byKind(execution, count, EXCLUDING_BITS, (umask, bit) => (umask & bit) === 0),
        { ...subEvent(far, (umask) => (umask & EXCLUDES_FAR) === 0), idle: true },
      ];
    const totals = ['branches', 'branch-misses', 'ALL_BRANCHES', 'ALL_BRANCHES_PEBS'];
    return [
      ...branchKinds.map((kind) => selectedBy(count(execution, kind), ...totals, ...RETIRED_MASKS[kind])),
      { ...selectedBy(far, ...totals, 'FAR_BRANCH'), idle: true },
    ];
  };

/** From Sandy Bridge on, a mask needs a kind of branch and a direction. On older parts "taken" is one more kind. */
const executed =
  (count: Count): CoreEntry =>
  ({ execution }, has) =>
    byKind(execution, count, KIND_BITS, (umask, bit, kind) =>
      has('TAKEN')
        ? (umask & (bit | (isTaken(kind) ? 0x40 : 0))) !== 0
        : hasBits(bit | (isTaken(kind) ? 0x80 : 0x40))(umask),
    );

/** On Bonnell, the bit `takenOnly` narrows what the other bits select to taken branches. */
const byType =
  (count: Count, bits: BitByKind, takenOnly: number): CoreEntry =>
  ({ execution }) =>
    byKind(
      execution,
      count,
      bits,
      (umask, bit, kind) => (umask & bit) !== 0 && (isTaken(kind) || !(umask & takenOnly)),
    );

export const branchEvents: CoreTable = {
  BR_INST_RETIRED: retired(all),
  BR_MISP_RETIRED: retired(mispredicted),
  BR_INST_EXEC: executed(speculative),
  BR_MISP_EXEC: executed(mispredicted),
  BR_INST_TYPE_RETIRED: byType(all, { ...KIND_BITS, indirectCall: 0x24 }, 0x40),
  BR_MISSP_TYPE_RETIRED: byType(
    mispredicted,
    { conditionalTaken: 0x01, conditionalNotTaken: 0x01, indirectJump: 0x02, return: 0x04, indirectCall: 0x08 },
    0x10,
  ),
};

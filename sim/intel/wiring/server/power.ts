import { unique } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import { PCU_OCCUPANCY_EVENT, pcuBands, pcuUnit } from '../../../../pmu/intel/server-units';
import { Flow } from '../../../signals/flow';
import { codeOf, type EventSelection, type SubEvent, subEvent } from '../../../signals/sub-event';
import { type BoxTable, type ServerBox, times } from './box';

const BAND_STEP_MHZ = 100;
/** The field `occ_sel` is the top two bits of the unit mask. */
const OCC_SEL_SHIFT = 6;

/** All sleep is spent in C6, and none in C3. */
const asleep = ({ box, socket }: ServerBox): Flow => socket.activity.cyclesAsleep(box);

/** The cores in C0, C3 and C6, summed over cycles. */
export function coresInStates({ cycles, socket, box }: ServerBox): Flow[] {
  const all = unique(
    socket.activity.spec.cpus.filter((cpu) => cpu.socket === socket.id).map(({ core }) => core),
  ).length;
  const awake = socket.activity.perAwakeCore(box, Ratio.one);
  return [awake, Flow.none, times(cycles, all).minus(awake)];
}

const coresByState = (box: ServerBox): SubEvent[] =>
  coresInStates(box).map((flow, state) => subEvent(flow, (umask) => umask >> OCC_SEL_SHIFT === state + 1));

export const pcuEventTable: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  POWER_STATE_OCCUPANCY: coresByState,
  PKG_RESIDENCY_C0_CYCLES: (box) => box.cycles.minus(asleep(box)),
  PKG_RESIDENCY_C6_CYCLES: asleep,
  FREQ_MAX_POWER_CYCLES: ({ cycles, socket }) => cycles.times(socket.rareShare(3)),
  FREQ_MAX_LIMIT_THERMAL_CYCLES: ({ cycles, socket }) => cycles.times(socket.rareShare(0.5)),
  ...Object.fromEntries(
    pcuBands.map((band, index) => [
      `FREQ_BAND${index}_CYCLES`,
      ({ cycles, megahertz }: ServerBox): SubEvent[] => [
        {
          flow: () => cycles,
          matches: ({ filter }) => !Ratio.of(band.read(filter) * BAND_STEP_MHZ).gt(megahertz),
        },
      ],
    ]),
  ),
};

export const residencyEventTable: BoxTable = { CORE_C6_RESIDENCY: asleep, PKG_C6_RESIDENCY: asleep };

/** The occupancy event has its own invert and edge bits. This rewrites them to the common bits, which act the same. */
export function withCommonComparator(selection: EventSelection): EventSelection {
  if (codeOf(selection) !== PCU_OCCUPANCY_EVENT) return selection;
  const { inv, edge, occ_invert, occ_edge } = pcuUnit.control.fields;
  let { control } = selection;
  for (const [own, common] of [
    [occ_invert, inv],
    [occ_edge, edge],
  ]) {
    if (common && own?.isSet(control)) control = own.write(control, 0) | common.mask;
  }
  return { ...selection, control };
}

import type { Flow } from '../../../signals/flow';
import { splitAmong } from '../../../signals/shares';
import { type BoxTable, type ServerBox, times } from './box';

/** The messages and cache lines that a box puts on the mesh or takes from it. */
export interface MeshLoad {
  readonly messages: Flow;
  readonly lines: Flow;
}

/** The data ring carries half a line in a cycle. */
const CYCLES_FOR_A_LINE = 2;

/** The events of the mesh stop that each CHA, M2M and M3UPI has. Traffic that only passes the stop is not modelled. */
export function meshEvents(loadOf: (box: ServerBox) => MeshLoad): BoxTable {
  const rings = (box: ServerBox): Record<'AD' | 'AK' | 'BL', Flow> => {
    const { messages, lines } = loadOf(box);
    return { AD: messages, AK: messages, BL: times(lines, CYCLES_FOR_A_LINE) };
  };
  const inserts = (suffix: string) => (box: ServerBox) =>
    Object.fromEntries(Object.entries(rings(box)).map(([ring, flow]) => [`${ring}_${suffix}`, flow]));
  const inUse = (ring: 'AD' | 'AK' | 'BL', one: string, other: string) => (box: ServerBox) =>
    splitAmong(box.busyCycles(rings(box)[ring]), {
      [`${one}_EVEN`]: 4,
      [`${one}_ODD`]: 3,
      [`${other}_EVEN`]: 2,
      [`${other}_ODD`]: 1,
    });
  return {
    CMS_CLOCKTICKS: ({ cycles }) => cycles,
    RxR_INSERTS: inserts('BNC'),
    TxR_HORZ_INSERTS: inserts('BNC'),
    TxR_VERT_INSERTS: inserts('AG0'),
    ...Object.fromEntries(
      (['AD', 'AK', 'BL'] as const).flatMap((ring) => [
        [`VERT_RING_${ring}_IN_USE`, inUse(ring, 'UP', 'DN')],
        [`HORZ_RING_${ring}_IN_USE`, inUse(ring, 'LEFT', 'RIGHT')],
      ]),
    ),
  };
}

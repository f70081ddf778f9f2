import { mapValues } from '../../../collections';
import type { Flow } from '../../../signals/flow';
import { type BoxTable, type ServerBox, times } from './box';
import { meshEvents } from './mesh';
import { carriesData, type LinkDirection, type MessageClass } from './messages';
import { packetsOn } from './upi';

const WAIT_CYCLES = 3;

type Masks = Readonly<Record<string, MessageClass>>;
const FROM_MESH: Masks = {
  AD_REQ: 'REQ',
  AD_SNP: 'SNP',
  AD_RSP: 'RSP_NODATA',
  BL_RSP: 'RSP_DATA',
  BL_WB: 'WB',
  BL_NCB: 'NCB',
};
const TO_ADDRESS_RING: Masks = { VN0_REQ: 'REQ', VN0_SNP: 'SNP', VN0_RSP: 'RSP_NODATA' };
const TO_DATA_RING: Masks = { VN0_RSP: 'RSP_DATA', VN0_WB: 'WB', VN0_NCB: 'NCB' };

const ofClass = (box: ServerBox, way: LinkDirection, wanted: MessageClass): Flow =>
  packetsOn(box, way, ({ messageClass }) => messageClass === wanted);

const queue =
  (way: LinkDirection, masks: Masks, cyclesEach = 1) =>
  (box: ServerBox): Record<string, Flow> =>
    mapValues(masks, (kind) => times(ofClass(box, way, kind), cyclesEach));

/** Rx and Tx are named from the mesh's side: what this box receives, its link sends. All packets use VN0. */
export const m3upiEventTable: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  ...meshEvents((box) => ({
    messages: packetsOn(box, 'received'),
    lines: packetsOn(box, 'received', carriesData),
  })),
  RxC_INSERTS_VN0: queue('sent', FROM_MESH),
  RxC_OCCUPANCY_VN0: queue('sent', FROM_MESH, WAIT_CYCLES),
  TxC_AD_FLQ_INSERTS: queue('received', TO_ADDRESS_RING),
  TxC_AD_FLQ_OCCUPANCY: queue('received', TO_ADDRESS_RING, WAIT_CYCLES),
  TxC_BL_FLQ_INSERTS: queue('received', TO_DATA_RING),
  TxC_BL_FLQ_OCCUPANCY: queue('received', TO_DATA_RING, WAIT_CYCLES),
  UPI_PREFETCH_SPAWN: (box) => ofClass(box, 'received', 'REQ'),
  D2C_SENT: (box) => ofClass(box, 'received', 'RSP_DATA'),
};

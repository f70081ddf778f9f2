import { range } from '../../../../base/collections';
import { bitAt, setBitPositions } from '../../../../base/numbers';
import { Ratio } from '../../../../base/ratio';
import { m2mMatch } from '../../../../pmu/intel/server-units';
import type { Field } from '../../../../pmu/layout';
import { Flow } from '../../../signals/flow';
import { hasBits, type SubEvent } from '../../../signals/sub-event';
import type { Direction, Side } from '../../../signals/memory-traffic';
import { unevenPart } from '../../../signals/shares';
import { type BoxTable, selectedByAnyBit, type ServerBox, times, valueOf } from './box';
import { channelLines } from './imc';
import { meshEvents } from './mesh';

const CHANNELS = range(3);
export const TRACKER_CYCLES = { read: 100, write: 40 };
const INGRESS_WAIT_CYCLES = 2;
const sides: readonly Side[] = ['local', 'remote'];

function lines({ socket, box }: ServerBox, direction: Direction, askedBy = sides, channels = CHANNELS): Flow {
  const first = box.rank * CHANNELS.length;
  return Flow.sum(
    channels.flatMap((each) => askedBy.map((side) => channelLines(socket, first + each, direction, side))),
  );
}

const byChannel = (box: ServerBox, direction: Direction, weigh = (flow: Flow): Flow => flow): Record<string, Flow> =>
  Object.fromEntries(CHANNELS.map((each) => [`CH${each}`, weigh(lines(box, direction, sides, [each]))]));

function trackerEvents(name: string, direction: Direction): BoxTable {
  const held = (flow: Flow): Flow => times(flow, TRACKER_CYCLES[direction]);
  return {
    [`${name}_INSERTS`]: (box) => byChannel(box, direction),
    [`${name}_OCCUPANCY`]: (box) => byChannel(box, direction, held),
    [`${name}_CYCLES_NE`]: (box) => byChannel(box, direction, (flow) => box.busyCycles(held(flow))),
  };
}

/** Splits the socket's own reads by whether the directory makes the home agent snoop. */
const localReads = (box: ServerBox): [snooped: Flow, direct: Flow] =>
  lines(box, 'read', ['local']).split(box.socket.remoteShare);

/** Each socket's memory begins at a multiple of 1 TiB. Traffic is spread unevenly over its first four 1 GiB ranges. */
const [ADDRESS_RANGES, RANGE_BITS, SOCKET_BITS, LINE_BITS] = [4, 30n, 40n, 6];
const WITHIN_RANGE = (1n << RANGE_BITS) - bitAt(LINE_BITS);
const PATH = { fromMesh: 0x01, toController: 0x02 };
const PACKETS = { read: ['REQ', 'MemRd'], write: ['WB', 'MemWr'] } as const;

/** Compares only the bits that are set in the mask field. */
const agrees = (filter: bigint, match: Field, mask: Field, value: number): boolean =>
  ((match.read(filter) ^ value) & mask.read(filter)) === 0;

function packetSubEvents(box: ServerBox, direction: Direction): SubEvent[] {
  const { inc_opc, inc_opc_mask, inc_class, inc_class_mask, out_opc, out_opc_mask, addr_match, addr_mask } = m2mMatch;
  const [className, opcodeName] = PACKETS[direction];
  const [messageClass, opcode] = [valueOf('smi3Classes', className), valueOf('smi3', opcodeName, className)];
  // The field has six bits, and the manual's opcodes have four. The top bits of the class fill the other two.
  const outgoing = ((messageClass >> 2) << 4) | opcode;
  const all = lines(box, direction).assumed();
  return range(ADDRESS_RANGES).flatMap((index) => {
    const base = (BigInt(box.socket.id) << SOCKET_BITS) | (BigInt(index) << RANGE_BITS);
    const on = (path: number, isChosen: (filter: bigint) => boolean): SubEvent => ({
      flow: () => unevenPart(all, ADDRESS_RANGES, index),
      matches: ({ umask, filter }) =>
        hasBits(path)(umask) &&
        isChosen(filter) &&
        ((addr_match.readWide(filter) ^ base) & addr_mask.readWide(filter) & ~WITHIN_RANGE) === 0n,
    });
    return [
      on(
        PATH.fromMesh,
        (filter) =>
          agrees(filter, inc_class, inc_class_mask, messageClass) && agrees(filter, inc_opc, inc_opc_mask, opcode),
      ),
      on(PATH.toController, (filter) => agrees(filter, out_opc, out_opc_mask, outgoing)),
    ];
  });
}

/** Lines are spread evenly within a range, so each further address bit that is compared halves the count. */
export function withinAddressRanges(packets: Flow, filter: bigint): Flow {
  const match = m2mMatch.addr_match.readWide(filter);
  return setBitPositions(m2mMatch.addr_mask.readWide(filter) & WITHIN_RANGE).reduceRight(
    (flow, bit) => flow.split(Ratio.of(1, 2))[match & bitAt(bit) ? 0 : 1],
    packets,
  );
}

/** For events that have one mask bit for each kind, and one more bit that selects all the kinds. */
const withAllBit = (all: number, flows: Readonly<Record<number, Flow>>): SubEvent[] =>
  Object.entries(flows).map(([bit, flow]) => selectedByAnyBit(all | Number(bit), flow));

export const m2mEventTable: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  ...meshEvents((box) => {
    const all = lines(box, 'read').plus(lines(box, 'write'));
    return { messages: all, lines: all };
  }),
  IMC_READS: (box) => withAllBit(0x04, { 0x01: lines(box, 'read'), 0x02: Flow.none }),
  IMC_WRITES: (box) =>
    withAllBit(0x10, { 0x01: lines(box, 'write'), 0x02: Flow.none, 0x04: Flow.none, 0x08: Flow.none }),
  DIRECTORY_LOOKUP(box) {
    const [snooped, direct] = localReads(box);
    return withAllBit(0x01, { 0x02: direct.plus(lines(box, 'read', ['remote'])), 0x04: Flow.none, 0x08: snooped });
  },
  // A remote read moves a line from directory state I to A. A write-back, or a snoop that misses, moves it back.
  DIRECTORY_UPDATE: (box) =>
    withAllBit(0x01, {
      0x02: Flow.none,
      0x04: lines(box, 'read', ['remote']),
      0x08: Flow.none,
      0x10: Flow.none,
      0x20: lines(box, 'write', ['remote']).plus(localReads(box)[0]),
      0x40: Flow.none,
    }),
  DIRECT2CORE_TAKEN: (box) => localReads(box)[1],
  DIRECT2CORE_NOT_TAKEN_DIRSTATE: (box) => localReads(box)[0],
  DIRECT2UPI_TAKEN: (box) => lines(box, 'read', ['remote']),
  TxC_BL(box) {
    const [DRS_CACHE, DRS_CORE] = localReads(box);
    return { DRS_CACHE, DRS_CORE, DRS_UPI: lines(box, 'read', ['remote']) };
  },
  TxC_BL_INSERTS: (box) => ({ CMS0: lines(box, 'read') }),
  RxC_AD_INSERTS: (box) => lines(box, 'read'),
  RxC_AD_OCCUPANCY: (box) => times(lines(box, 'read'), INGRESS_WAIT_CYCLES),
  RxC_BL_INSERTS: (box) => lines(box, 'write'),
  RxC_BL_OCCUPANCY: (box) => times(lines(box, 'write'), INGRESS_WAIT_CYCLES),
  ...trackerEvents('TRACKER', 'read'),
  ...trackerEvents('WRITE_TRACKER', 'write'),
  PKT_MATCH: (box) => [...packetSubEvents(box, 'read'), ...packetSubEvents(box, 'write')],
  // The top bit of these masks chooses between two mesh stops.
  TxC_AK_CYCLES_FULL: (box) => box.withExactMasks([selectedByAnyBit(0x01), selectedByAnyBit(0x02)]),
};

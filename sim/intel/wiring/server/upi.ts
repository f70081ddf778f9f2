import { lazy, present, range } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import { uboxFunction } from '../../../../pmu/intel/server-discovery';
import { upiMatch } from '../../../../pmu/intel/server-units';
import { Flow } from '../../../signals/flow';
import { hasBits, type Selector, type SubEvent, subEvent } from '../../../signals/sub-event';
import { shortfall, splitAmong, unevenPart } from '../../../signals/shares';
import { type BoxTable, perSocket, type ServerBox, times, valueOf } from './box';
import { carriesData, type LinkDirection, type Message, messagesOf } from './messages';

const SLOTS = range(3);
/** A cache line fills three flits of three slots each, so the flit events count it as nine. */
const FLITS_FOR_A_LINE = 3;
/** Twenty lanes move five flits of 192 bits in six cycles. With most lanes off (L0p) they move two. */
const FLITS_A_CYCLE = { full: Ratio.of(5, 6), narrow: Ratio.of(2, 6) };
const FLIT = { data: 0x08, credit: 0x10, null: 0x20, control: 0x40, header: 0x80 };
const MATCH_CLASS = 0x08;

/** The headers of one kind of packet in one slot of a flit. */
interface Headers {
  readonly message: Message;
  readonly slot: number;
  readonly flow: () => Flow;
}

/** A packet with an address fills slots 0 and 1, and the header match counts it in slot 0. */
const isDualSlot = ({ messageClass }: Message): boolean => !messageClass.startsWith('RSP');

function headersOn(box: ServerBox, way: LinkDirection): Headers[] {
  return messagesOf(box.socket, way).flatMap((message) => {
    const all = lazy(() => box.partOf(message.flow()));
    if (isDualSlot(message)) return [{ message, slot: 0, flow: all }];
    return SLOTS.map((slot) => ({ message, slot, flow: () => unevenPart(all(), SLOTS.length, slot) }));
  });
}

export const packetsOn = (box: ServerBox, way: LinkDirection, test: (message: Message) => boolean = () => true): Flow =>
  Flow.sum(
    messagesOf(box.socket, way)
      .filter(test)
      .map((message) => box.partOf(message.flow())),
  );

const nodeOf = perSocket(({ activity: { spec }, id }) => {
  const ubox = [...present(spec.pci).values()].find(
    ({ socket, constants }) =>
      socket === id && constants.has(uboxFunction.nodeId) && constants.has(uboxFunction.nodeMap),
  );
  return Number(present(ubox?.constants.get(uboxFunction.nodeId)));
});

/** Applies the header match fields. No packet is routed through a socket, so all that it receives is local to it. */
function matchesHeader({ message, slot }: Headers, way: LinkDirection, { umask, control }: Selector): boolean {
  const { messageClass, opcode, requester, destination } = message;
  const holds: readonly (readonly [bit: keyof typeof upiMatch, test: () => boolean])[] = [
    ['opc', () => umask >> 4 === valueOf('upi', opcode, messageClass)],
    ['loc', () => way === 'received'],
    ['rem', () => false],
    ['data', () => carriesData(message)],
    ['nondata', () => !carriesData(message)],
    ['dual', () => isDualSlot(message)],
    ['single', () => !isDualSlot(message)],
    ['isoch', () => false],
    ['en_dnid', () => upiMatch.dnid.read(control) === nodeOf(destination)],
    ['en_rcsnid', () => upiMatch.rcsnid.read(control) === nodeOf(requester)],
    ['slots', () => hasBits(1 << slot)(upiMatch.slots.read(control))],
    ['llcrd_nonzero', () => false],
    ['llcrd_null', () => false],
  ];
  return (
    ((umask & MATCH_CLASS) === 0 || (umask & (MATCH_CLASS - 1)) === valueOf('upiClasses', messageClass)) &&
    holds.every(([bit, test]) => upiMatch[bit].read(control) === 0 || test())
  );
}

/** Packets that the catalog has names for, and that no workload key causes. */
const UNCAUSED = [
  ['REQ', 'RdCur'],
  ['SNP', 'SnpCur'],
  ['RSP_NODATA', 'RspCnflt'],
  ['RSP_DATA', 'Data_M'],
  ['NCB', 'NcWr'],
  ['NCS', 'NcRd'],
] as const;

function headerSubEvents(box: ServerBox, way: LinkDirection): SubEvent[] {
  const { socket } = box;
  const flow = (): Flow => Flow.none;
  const [requester, destination] = way === 'sent' ? [socket, socket.next] : [socket.previous, socket];
  const quiet = UNCAUSED.map(([messageClass, opcode]) => ({
    message: { messageClass, opcode, requester, destination, flow },
    slot: 0,
    flow,
  }));
  return box.withExactMasks(
    [...headersOn(box, way), ...quiet].map((headers) => ({
      flow: headers.flow,
      matches: (selector) => matchesHeader(headers, way, selector),
    })),
  );
}

function powerStates({ cycles, socket }: ServerBox): Record<'full' | 'narrow' | 'off', Flow> {
  const [narrow, off] = [socket.rareShare(5), socket.rareShare(1)];
  return splitAmong(cycles, { narrow, off, full: Ratio.one.sub(narrow).sub(off) });
}

/** The flits of data and of headers in each slot. A dual-slot header counts in both of its slots. */
function slotsOn(box: ServerBox, way: LinkDirection): Record<'data' | 'header', Flow>[] {
  const data = times(packetsOn(box, way, carriesData), FLITS_FOR_A_LINE);
  const headers = headersOn(box, way);
  return SLOTS.map((slot) => ({
    data,
    header: Flow.sum(
      headers.filter((each) => (isDualSlot(each.message) ? slot < 2 : each.slot === slot)).map((each) => each.flow()),
    ),
  }));
}

/** A mask needs both a slot and a kind of content. A slot that carries nothing else counts as null. */
function flitSubEvents(box: ServerBox, way: LinkDirection): SubEvent[] {
  const { full, narrow } = powerStates(box);
  const flits = full.times(FLITS_A_CYCLE.full).plus(narrow.times(FLITS_A_CYCLE.narrow));
  return box.withExactMasks(
    slotsOn(box, way).flatMap(({ data, header }, slot) => {
      const holding = (content: number, flow: Flow): SubEvent => subEvent(flow, hasBits((1 << slot) | content));
      return [
        holding(FLIT.data, data),
        holding(FLIT.header, header),
        holding(FLIT.null, shortfall(flits, data.plus(header))),
        ...(slot === 0 ? [holding(FLIT.control, Flow.none)] : []),
        ...(slot === 2 ? [holding(FLIT.credit, Flow.none)] : []),
      ];
    }),
  );
}

const busySlots = (box: ServerBox, way: LinkDirection): Flow[] =>
  slotsOn(box, way).map(({ data, header }) => data.plus(header));

export const upiEventTable: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  TxL_FLITS: (box) => flitSubEvents(box, 'sent'),
  RxL_FLITS: (box) => flitSubEvents(box, 'received'),
  TxL_BASIC_HDR_MATCH: (box) => headerSubEvents(box, 'sent'),
  RxL_BASIC_HDR_MATCH: (box) => headerSubEvents(box, 'received'),
  // The links are never congested, so every flit bypasses the queues.
  TxL_BYPASSED: (box) => present(busySlots(box, 'sent')[0]),
  RxL_BYPASSED: (box) => busySlots(box, 'received').map((flow, slot) => subEvent(flow, hasBits(1 << slot))),
  RxL_CREDITS_CONSUMED_VNA: (box) => packetsOn(box, 'received'),
  DIRECT_ATTEMPTS: (box) => ({ D2C: packetsOn(box, 'received', ({ messageClass }) => messageClass === 'RSP_DATA') }),
  RxL0_POWER_CYCLES: (box) => powerStates(box).full,
  TxL0_POWER_CYCLES: (box) => powerStates(box).full,
  RxL0P_POWER_CYCLES: (box) => powerStates(box).narrow,
  TxL0P_POWER_CYCLES: (box) => powerStates(box).narrow,
  L1_POWER_CYCLES: (box) => powerStates(box).off,
};

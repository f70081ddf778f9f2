import { lazy } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import { chaFilter } from '../../../../pmu/intel/server-units';
import { oncePer } from '../../../collections';
import { Flow } from '../../../signals/flow';
import { hasBits, type Selector, type SubEvent, subEvent } from '../../../signals/sub-event';
import { percent, shortfall } from '../../../signals/shares';
import { type BoxTable, perSocket, selectedByAnyBit, type ServerBox, valueOf } from './box';
import { meshEvents } from './mesh';
import { type ChaRequest, type Queue, requestsAt, snoopedReads, totalOf } from './requests';

export const TOR_QUEUE_BITS: Record<Queue, number> = {
  IRQ: 0x01,
  EVICT: 0x02,
  PRQ: 0x04,
  IPQ: 0x08,
  RRQ: 0x40,
  WBQ: 0x80,
};
const [TOR_HIT, TOR_MISS] = [0x10, 0x20];
const INGRESS_BITS = { IRQ: 0x01, IPQ: 0x04, PRQ: 0x10, RRQ: 0x40, WBQ: 0x80 };
const IRQ_REJECTED = 0x02;
const INGRESS_WAIT_CYCLES = 4;
const REJECTED_SHARE = percent(2);
const [LOCAL, REMOTE] = [0x20, 0x80];

/** Evictions and devices use the cores' opcodes. */
const opcodeOf = oncePer(({ opcode, queue }: ChaRequest) =>
  valueOf('idi', opcode, queue === 'EVICT' || queue === 'PRQ' ? 'IRQ' : queue),
);

/** Applies the CHA's filter register 1. The modelled machine has no near memory and no isochronous requests. */
function passesFilter1(request: ChaRequest, filter: bigint): boolean {
  const { loc, rem, not_nm, nc, isoc, all_op, opc0, opc1 } = chaFilter;
  return (
    (request.isLocal ? loc : rem).isSet(filter) &&
    not_nm.isSet(filter) &&
    !isoc.isSet(filter) &&
    (request.isNonCoherent === true || !nc.isSet(filter)) &&
    (all_op.isSet(filter) || [opc0, opc1].some((field) => field.read(filter) === opcodeOf(request)))
  );
}

/** A TOR event's mask needs a queue and an outcome (hit or miss), as the manual's note on these events says. */
function torSubEvents(
  box: ServerBox,
  requests: readonly ChaRequest[],
  weigh: (flow: Flow, request: ChaRequest) => Flow,
): SubEvent[] {
  return box.withExactMasks(
    requests.map((request) => {
      const isChosen = hasBits(TOR_QUEUE_BITS[request.queue] | (request.source === 'l3' ? TOR_HIT : TOR_MISS));
      return {
        flow: lazy(() => weigh(box.partOf(request.flow()), request)),
        matches: ({ umask, filter }) => isChosen(umask) && passesFilter1(request, filter),
      };
    }),
  );
}

/** A mask with neither the local nor the remote bit selects both. */
const admits = (umask: number, isLocal: boolean): boolean =>
  (umask & (LOCAL | REMOTE)) === 0 || (umask & (isLocal ? LOCAL : REMOTE)) !== 0;

const LOOKUP = { enable: 0x01, read: 0x02, write: 0x04, snoop: 0x08, any: 0x10 };
const LOOKUP_KINDS: Readonly<Record<string, number>> = {
  DRd: LOOKUP.read,
  LlcPrefData: LOOKUP.read,
  WbMtoI: LOOKUP.write,
  WCiLF: LOOKUP.write,
  WCiL: LOOKUP.write,
  WiL: LOOKUP.write,
  SnpData: LOOKUP.snoop,
};

/** The states that a lookup finds. A line in another core of the socket misses the LLC, and hits the snoop filter. */
function statesFound({ source, opcode, isLocal }: ChaRequest): string[] {
  if (source !== 'l3') return source.endsWith('Cache') && isLocal ? ['LLC_I', 'SF_E'] : ['LLC_I'];
  if (opcode === 'CRd' || opcode === 'LlcPrefCode') return [isLocal ? 'LLC_S' : 'LLC_F'];
  return LOOKUP_KINDS[opcode] === LOOKUP.read ? ['LLC_E'] : ['LLC_M'];
}

function lookupSubEvent(box: ServerBox, request: ChaRequest): SubEvent {
  const kinds = (LOOKUP_KINDS[request.opcode] ?? 0) | LOOKUP.any;
  const states = statesFound(request).reduce((bits, state) => bits | valueOf('states', state), 0);
  return {
    flow: () => box.partOf(request.flow()),
    matches: ({ umask, filter }: Selector) =>
      (umask & LOOKUP.enable) !== 0 &&
      (umask & kinds) !== 0 &&
      admits(umask, request.queue === 'IRQ') &&
      (chaFilter.state.read(filter) & states) !== 0,
  };
}

/** Sums the box's share of each request, so that events which count the same requests agree in every box. */
const seenBy = (box: ServerBox, requests: readonly ChaRequest[], test: (request: ChaRequest) => boolean): Flow =>
  Flow.sum(requests.filter(test).map((request) => box.partOf(request.flow())));

function ingressSubEvents(box: ServerBox, requests: readonly ChaRequest[], cyclesEach: number): SubEvent[] {
  return Object.entries(INGRESS_BITS).map(([queue, bit]) => ({
    flow: lazy(() => seenBy(box, requests, (request) => request.queue === queue).times(Ratio.of(cyclesEach))),
    matches: ({ umask }) => hasBits(bit)(umask),
  }));
}

/** By MESF state. Each fill evicts a line, and evicted lines that are not dirty are in the exclusive state. */
export function victimFlows(box: ServerBox, requests: readonly ChaRequest[], isLocal: boolean): Flow[] {
  const ofThisHome = requests.filter((request) => request.isLocal === isLocal);
  const dirty = seenBy(box, ofThisHome, ({ queue }) => queue === 'EVICT');
  const fills = seenBy(box, ofThisHome, ({ queue, needs }) => queue === 'IRQ' && needs === 'read');
  return [dirty, shortfall(fills, dirty), Flow.none, Flow.none];
}

export const torOccupancy = (box: ServerBox, inserts: Flow, { source, queue }: ChaRequest): Flow =>
  box.socket.activity.occupancy(inserts, queue === 'IPQ' ? 'l3' : source, 'uncore');

function victimSubEvents(box: ServerBox, requests: readonly ChaRequest[]): SubEvent[] {
  return box.withExactMasks(
    [true, false].flatMap((isLocal) =>
      victimFlows(box, requests, isLocal).map((flow, state) =>
        subEvent(flow, (umask) => hasBits(1 << state)(umask) && admits(umask, isLocal)),
      ),
    ),
  );
}

const isFromAfar = ({ queue }: ChaRequest): boolean => queue === 'RRQ' || queue === 'WBQ';
const isHomedHere = (request: ChaRequest): boolean => request.isLocal || isFromAfar(request);
const readsMemory = (request: ChaRequest): boolean =>
  isHomedHere(request) && request.needs === 'read' && request.source.endsWith('Memory');
const writesMemory = (request: ChaRequest): boolean => isHomedHere(request) && request.needs === 'write';
const snoopsACore = (request: ChaRequest): boolean => isHomedHere(request) && request.source.endsWith('Cache');

/** The table of the events that count requests. The thread filter builds a second one from one thread's requests. */
export function requestEvents(requestsOf: (box: ServerBox) => readonly ChaRequest[]): BoxTable {
  const count = (box: ServerBox, test: (request: ChaRequest) => boolean): Flow => seenBy(box, requestsOf(box), test);
  return {
    TOR_INSERTS: (box) => torSubEvents(box, requestsOf(box), (flow) => flow),
    TOR_OCCUPANCY: (box) => torSubEvents(box, requestsOf(box), (flow, request) => torOccupancy(box, flow, request)),
    LLC_LOOKUP: (box) =>
      requestsOf(box)
        .filter(({ queue }) => queue === 'IRQ' || queue === 'IPQ')
        .map((request) => lookupSubEvent(box, request)),
    LLC_VICTIMS: (box) => victimSubEvents(box, requestsOf(box)),
    RxC_INSERTS: (box) => [
      ...ingressSubEvents(box, requestsOf(box), 1),
      subEvent(count(box, ({ queue }) => queue === 'IRQ').times(REJECTED_SHARE), hasBits(IRQ_REJECTED)),
    ],
    RxC_OCCUPANCY: (box) => ingressSubEvents(box, requestsOf(box), INGRESS_WAIT_CYCLES),
    REQUESTS: (box) => ({
      READS_LOCAL: count(box, ({ isLocal, needs }) => isLocal && needs === 'read'),
      READS_REMOTE: count(box, ({ queue }) => queue === 'RRQ'),
      WRITES_LOCAL: count(box, ({ isLocal, needs }) => isLocal && needs === 'write'),
      WRITES_REMOTE: count(box, ({ queue }) => queue === 'WBQ'),
      INVITOE_LOCAL: count(box, ({ isLocal, opcode, source }) => isLocal && opcode === 'ItoM' && source !== 'l3'),
    }),
    IMC_READS_COUNT: (box) => ({ NORMAL: count(box, readsMemory) }),
    IMC_WRITES_COUNT: (box) => ({ FULL: count(box, writesMemory) }),
    BYPASS_CHA_IMC: (box) => ({ NOT_TAKEN: count(box, readsMemory) }),
    CORE_SNP: (box) => ({
      CORE_ONE: count(box, (request) => snoopsACore(request) && request.isLocal),
      EXT_ONE: count(box, (request) => snoopsACore(request) && !request.isLocal),
    }),
    XSNP_RESP: (box) => ({
      CORE_RSPI_FWDM: count(box, (request) => snoopsACore(request) && request.isLocal),
      EXT_RSPI_FWDM: count(box, (request) => snoopsACore(request) && !request.isLocal),
    }),
  };
}

const seen = (box: ServerBox, test: (request: ChaRequest) => boolean): Flow =>
  seenBy(box, requestsAt(box.socket), test);
const snoops = (box: ServerBox): Flow => box.partOf(snoopedReads(box.socket));

const unsnoopedReads = perSocket((socket) => totalOf(requestsAt(socket), readsMemory).minus(snoopedReads(socket)));

const SNOOPS = { all: 0x01, local: 0x04, remote: 0x08 };

export const chaEventTable: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  ...requestEvents(({ socket }) => requestsAt(socket)),
  ...meshEvents((box) => ({
    messages: seen(box, () => true),
    lines: seen(box, ({ opcode, queue }) => queue !== 'IPQ' && opcode !== 'ItoM'),
  })),
  SNOOPS_SENT: (box) => [
    selectedByAnyBit(SNOOPS.all | SNOOPS.local | 0x10),
    selectedByAnyBit(SNOOPS.all | SNOOPS.remote | 0x20),
    selectedByAnyBit(SNOOPS.all | SNOOPS.local | 0x40, snoops(box)),
    selectedByAnyBit(SNOOPS.all | SNOOPS.remote | 0x80),
  ],
  SNOOP_RESP: (box) => ({ RSPI: snoops(box) }),
  SNOOP_RESP_LOCAL: (box) => ({ RSPI: snoops(box) }),
  DIR_LOOKUP: (box) => ({ SNP: snoops(box), NO_SNP: box.partOf(unsnoopedReads(box.socket)) }),
  DIR_UPDATE: (box) => ({ HA: seen(box, ({ queue }) => queue === 'WBQ').plus(snoops(box)) }),
  IODC_DEALLOC: () => [0x01, 0x02, 0x04, 0x08].map((bit) => selectedByAnyBit(bit | 0x10)),
};

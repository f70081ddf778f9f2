// From Ice Lake on, the CHA's filters are in each control's extended mask. The meaning of its bits follows from the names
// and values in Intel's lists.
import { lazy, present } from '../../../../base/collections';
import { field } from '../../../../pmu/layout';
import { Flow } from '../../../signals/flow';
import { hasBits, type SubEvent } from '../../../signals/sub-event';
import type { BoxTable, ServerBox } from '../server/box';
import {
  chaEventTable,
  requestEvents as skylakeRequestEvents,
  TOR_QUEUE_BITS,
  torOccupancy,
  victimFlows,
} from '../server/cha';
import { type ChaRequest, requestsAt } from '../server/requests';
import { extendedMask, only } from './masks';

const tor = {
  hit: field('Hit', 0),
  miss: field('Miss', 1),
  dram: field('DDR', 2),
  device: field('MMIO', 6),
  local: field('Local', 7),
  remote: field('Remote', 8),
  matchesOpcode: field('MatchOpc', 9),
  opcode: field('Opc', '21:11'),
  notNearMemory: field('NotNm', 23),
  nonCoherent: field('Nc', 24),
  isochronous: field('Isoc', 25),
  /** Sapphire Rapids' bits for CXL devices, which the modelled machine lacks. */
  cxl: field('Cxl', '31:26'),
};

const CORE_OPCODES: Readonly<Record<string, number>> = {
  RFO: 0x100,
  CRd: 0x101,
  DRd: 0x102,
  PRd: 0x107,
  WCiLF: 0x10c,
  WCiL: 0x10d,
  UCRdF: 0x10e,
  WiL: 0x10f,
  RdCur: 0x11e,
  WbMtoI: 0x184,
  ItoM: 0x188,
  LlcPrefRFO: 0x198,
  LlcPrefCode: 0x199,
  LlcPrefData: 0x19a,
};
/** A device's write of part of a line, which was an RFO on Skylake-SP. */
const ITOM_CACHE_NEAR = 0x1a8;
/** No workload key makes a prefetch into the L2, but if one is given a rate, it belongs to the TOR's totals. */
const L2_PREFETCHES: Readonly<Partial<Record<string, number>>> = { LlcPrefData: 0x112, CRd: 0x111 };

/** The lists give no opcodes for requests from other sockets, so no opcode matches those. */
function opcodeOf({ queue, opcode }: ChaRequest): number | undefined {
  if (queue === 'PRQ' && opcode === 'RFO') return ITOM_CACHE_NEAR;
  return ['IRQ', 'EVICT', 'PRQ'].includes(queue) ? CORE_OPCODES[opcode] : undefined;
}

/** An extended mask of 0 filters nothing. */
const passes = (request: ChaRequest, mask: bigint, opcode = opcodeOf(request)): boolean =>
  mask === 0n ||
  ((request.source === 'l3' ? tor.hit : tor.miss).isSet(mask) &&
    (request.isNonCoherent ? tor.device : tor.dram).isSet(mask) &&
    (request.isLocal ? tor.local : tor.remote).isSet(mask) &&
    tor.notNearMemory.isSet(mask) &&
    (request.isNonCoherent === true || !tor.nonCoherent.isSet(mask)) &&
    !tor.isochronous.isSet(mask) &&
    !tor.cxl.isSet(mask) &&
    (!tor.matchesOpcode.isSet(mask) || tor.opcode.read(mask) === opcode));

const torSubEvents = (
  box: ServerBox,
  requests: readonly ChaRequest[],
  weigh: (flow: Flow, request: ChaRequest) => Flow,
): SubEvent[] =>
  requests.flatMap((request) => {
    const as = (flow: () => Flow, opcode?: number): SubEvent => ({
      flow,
      matches: (selector) =>
        hasBits(TOR_QUEUE_BITS[request.queue])(selector.umask) && passes(request, extendedMask(selector), opcode),
    });
    const own = as(lazy(() => weigh(box.partOf(request.flow()), request)));
    const nearer = L2_PREFETCHES[request.opcode];
    return nearer === undefined ? [own] : [own, as(() => Flow.none, nearer)];
  });

const STATES = { invalid: 0x01, inAnotherCore: 0x04, shared: 0x10, exclusive: 0x20, modified: 0x40 };
const LOOKUP = { data: 0x1, other: 0x2, ownership: 0x8, code: 0x10, any: 0x20 };
const ASKED_BY = { demand: 0x40, prefetch: 0x80, snoop: 0x400 };
const HOME = { local: 0x800, remote: 0x1000 };
const LOOKUP_KINDS: Readonly<Record<string, number>> = {
  DRd: LOOKUP.data,
  LlcPrefData: LOOKUP.data,
  SnpData: LOOKUP.data,
  RFO: LOOKUP.ownership,
  LlcPrefRFO: LOOKUP.ownership,
  CRd: LOOKUP.code,
  LlcPrefCode: LOOKUP.code,
};

function lookupSubEvent(box: ServerBox, request: ChaRequest): SubEvent {
  const { source, opcode, isLocal, queue } = request;
  const kind = LOOKUP_KINDS[opcode] ?? LOOKUP.other;
  const found = kind === LOOKUP.code ? STATES.shared : kind === LOOKUP.data ? STATES.exclusive : STATES.modified;
  const missed = source.endsWith('Cache') && isLocal ? STATES.inAnotherCore : STATES.invalid;
  const asker = queue === 'IPQ' ? ASKED_BY.snoop : opcode.startsWith('LlcPref') ? ASKED_BY.prefetch : ASKED_BY.demand;
  const needed = [kind | LOOKUP.any, asker, isLocal ? HOME.local : HOME.remote];
  return {
    flow: () => box.partOf(request.flow()),
    matches(selector) {
      const mask = Number(extendedMask(selector));
      const isChosen = mask === 0 || needed.every((bits) => mask & bits);
      return isChosen && hasBits(source === 'l3' ? found : missed)(selector.umask);
    },
  };
}

const VICTIM_HOME = { local: 0x20n, remote: 0x80n };

const victimSubEvents = (box: ServerBox, requests: readonly ChaRequest[]): SubEvent[] =>
  (['local', 'remote'] as const).flatMap((home) =>
    victimFlows(box, requests, home === 'local').map((flow, state): SubEvent => ({
      flow: () => flow,
      matches: (selector) =>
        hasBits(1 << state)(selector.umask) && ((extendedMask(selector) || -1n) & VICTIM_HOME[home]) !== 0n,
    })),
  );

/** The events that count requests. The thread filter builds a second table from one thread's requests. */
export const requestEvents = (requestsOf: (box: ServerBox) => readonly ChaRequest[]): BoxTable => ({
  ...only(
    skylakeRequestEvents(requestsOf),
    'RxC_INSERTS RxC_OCCUPANCY REQUESTS IMC_READS_COUNT IMC_WRITES_COUNT BYPASS_CHA_IMC CORE_SNP',
  ),
  TOR_INSERTS: (box) => torSubEvents(box, requestsOf(box), (flow) => flow),
  TOR_OCCUPANCY: (box) => torSubEvents(box, requestsOf(box), (flow, request) => torOccupancy(box, flow, request)),
  LLC_LOOKUP: (box) =>
    requestsOf(box)
      .filter(({ queue }) => queue === 'IRQ' || queue === 'IPQ')
      .map((request) => lookupSubEvent(box, request)),
  LLC_VICTIMS: (box) => victimSubEvents(box, requestsOf(box)),
});

export const chaEvents: BoxTable = {
  ...only(chaEventTable, 'CLOCKTICKS SNOOPS_SENT SNOOP_RESP SNOOP_RESP_LOCAL DIR_LOOKUP DIR_UPDATE'),
  CMS_CLOCKTICKS: present(chaEventTable.CLOCKTICKS),
  ...requestEvents(({ socket }) => requestsAt(socket)),
};

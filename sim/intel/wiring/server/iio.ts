import { lazy, present, range } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import {
  IIO_CLOCK_UMASK,
  iioFields,
  iioFreeRunning,
  iioFreeRunningUnit,
  iioUnit,
} from '../../../../pmu/intel/server-units';
import { DWORDS_AN_IIO_CYCLE } from '../../../peaks';
import { Flow } from '../../../signals/flow';
import { hasBits, type SubEvent, subEvent } from '../../../signals/sub-event';
import type { Direction } from '../../../signals/memory-traffic';
import { cappedAt, unevenPart } from '../../../signals/shares';
import { type BoxTable, perSocket, selectedByAnyBit, type ServerBox, times } from './box';
import { deviceRequests, RARE_RATES, totalOf } from './requests';

const PORTS = 4;
/** The field `ch_mask` has a bit for each port, and then two for address translation. Later parts have twice the ports. */
const portsOf = ({ box }: ServerBox): number => (box.unit === iioUnit ? PORTS : 2 * PORTS);
const channelsOf = (box: ServerBox): number[] => range(portsOf(box) + 2);
const CLASS = { posted: 1, nonPosted: 2, completion: 4 };
const DWORDS_IN_A_LINE = 16;

const deviceLines = perSocket((socket) => {
  const of = (wanted: string): Flow => totalOf(deviceRequests(socket), ({ opcode }) => opcode === wanted);
  return { read: of('RdCur'), whole: of('ItoM'), partial: of('RFO') };
});

const reads = (box: ServerBox): Flow => box.partOf(deviceLines(box.socket).read);
const wholeWrites = (box: ServerBox): Flow => box.partOf(deviceLines(box.socket).whole);
const partialWrites = (box: ServerBox): Flow => box.partOf(deviceLines(box.socket).partial);
const writes = (box: ServerBox): Flow => wholeWrites(box).plus(partialWrites(box));
const fromCores = (box: ServerBox, opcode: 'PRd' | 'UCRdF' | 'WiL'): Flow =>
  box.partOf(box.socket.rare(RARE_RATES[opcode]));

const atPort = (flow: Flow, channel: number, ports = PORTS): Flow =>
  channel < ports ? unevenPart(flow, ports, channel) : Flow.none;

/** The lines that the device at one of a stack's ports reads or writes. */
export const linesAtPort = (box: ServerBox, direction: Direction, port: number, ports: number): Flow =>
  atPort(direction === 'read' ? reads(box) : writes(box), port, ports);

const inMemory = (box: ServerBox, lines: Flow): Flow => box.socket.activity.occupancy(lines, 'nearMemory', 'uncore');

/** One sub-event for each port. A control that selects no port, or no flow class, counts nothing. */
const portSubEvents = (
  box: ServerBox,
  isChosen: (umask: number) => boolean,
  flowClass: number,
  flowAt: (channel: number) => Flow,
): SubEvent[] =>
  channelsOf(box).map((channel) => ({
    flow: lazy(() => flowAt(channel)),
    matches: ({ umask, control }) =>
      isChosen(umask) &&
      hasBits(1 << channel)(present(box.box.unit.control.fields.ch_mask).read(control)) &&
      hasBits(flowClass)(present(box.box.unit.control.fields.fc_mask).read(control)),
  }));

type Transfer = readonly [transactions: Flow, dwordsEach: number];
/** Indexed by the bit of the unit mask. */
type Kinds = readonly (readonly [flowClass: number, ...transfers: Transfer[]])[];

const { posted, nonPosted, completion } = CLASS;

const ofCpu = (box: ServerBox): Kinds => [
  [posted, [writes(box), DWORDS_IN_A_LINE]],
  [posted],
  [nonPosted, [reads(box), DWORDS_IN_A_LINE]],
  [nonPosted],
  [nonPosted],
  [completion],
  [posted],
];

const byCpu = (box: ServerBox): Kinds => [
  [posted, [fromCores(box, 'WiL'), 1]],
  [posted],
  [nonPosted, [fromCores(box, 'UCRdF'), DWORDS_IN_A_LINE], [fromCores(box, 'PRd'), 1]],
  ...range(5).map(() => [nonPosted] as const),
];

const requestSubEvents = (box: ServerBox, kinds: Kinds, counted: 'transactions' | 'data'): SubEvent[] =>
  kinds.flatMap(([flowClass, ...transfers], bit) =>
    portSubEvents(box, hasBits(1 << bit), flowClass, (channel) =>
      Flow.sum(
        transfers.map(([flow, dwords]) => times(atPort(flow, channel, portsOf(box)), counted === 'data' ? dwords : 1)),
      ),
    ),
  );

export const iioEventTable: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  DATA_REQ_OF_CPU: (box) => box.withExactMasks(requestSubEvents(box, ofCpu(box), 'data')),
  TXN_REQ_OF_CPU: (box) => box.withExactMasks(requestSubEvents(box, ofCpu(box), 'transactions')),
  DATA_REQ_BY_CPU: (box) => requestSubEvents(box, byCpu(box), 'data'),
  TXN_REQ_BY_CPU: (box) => requestSubEvents(box, byCpu(box), 'transactions'),
  // The manual and Intel's event list disagree on the masks of these two events, so both encodings count.
  COMP_BUF_INSERTS: (box) =>
    portSubEvents(
      box,
      (umask) => hasBits(0x03)(umask) || hasBits(0x04)(umask),
      completion,
      (channel) => atPort(reads(box), channel, portsOf(box)),
    ),
  COMP_BUF_OCCUPANCY: (box) =>
    range(PORTS).map((port): SubEvent => ({
      flow: () => inMemory(box, atPort(reads(box), port)),
      matches: ({ umask, control }) =>
        umask === 0 || (hasBits(1 << port)(umask) && hasBits(completion)(iioFields.fc_mask.read(control))),
    })),
};

const SNOOP_OUTCOMES = [0x01, 0x02, 0x04, 0x08];
const SNOOP_KINDS = [0x10, 0x20, 0x40];

export const irpEventTable: BoxTable = {
  CLOCKTICKS: ({ cycles }) => cycles,
  COHERENT_OPS: (box) => ({
    PCIRDCUR: reads(box),
    PCITOM: wholeWrites(box),
    RFO: partialWrites(box),
    WBMTOI: writes(box),
  }),
  TRANSACTIONS: (box) => ({ READS: reads(box), WRITES: writes(box), WR_PREF: writes(box) }),
  IRP_ALL: (box) => ({
    INBOUND_INSERTS: reads(box).plus(writes(box)),
    OUTBOUND_INSERTS: fromCores(box, 'PRd').plus(fromCores(box, 'UCRdF'), fromCores(box, 'WiL')),
  }),
  FAF_INSERTS: reads,
  FAF_TRANSACTIONS: reads,
  FAF_OCCUPANCY: (box) => inMemory(box, reads(box)),
  CACHE_TOTAL_OCCUPANCY: (box) => [
    selectedByAnyBit(0x01 | 0x02),
    selectedByAnyBit(0x01 | 0x04, inMemory(box, writes(box))),
  ],
  // A mask needs both an outcome and a kind of snoop.
  SNOOP_RESP: (box) =>
    box.withExactMasks(
      SNOOP_OUTCOMES.flatMap((outcome) => SNOOP_KINDS.map((kind) => subEvent(Flow.none, hasBits(outcome | kind)))),
    ),
};

/** The free-running counters count the devices' own reads and writes, but not the cores' accesses to devices. */
export function freeRunningSubEvents(box: ServerBox): SubEvent[] {
  const moved = { IN: writes(box), OUT: reads(box) };
  return [
    subEvent(box.cycles, (umask) => umask === IIO_CLOCK_UMASK),
    ...iioFreeRunning.map(({ name, umask: own }): SubEvent => {
      const [kind, direction, port] = name.split('_') as [string, keyof typeof moved, string];
      return {
        matches: ({ umask }) => umask === own,
        flow() {
          const dwords = times(atPort(moved[direction], Number(present(port.at(-1)))), DWORDS_IN_A_LINE);
          return kind === 'BW'
            ? cappedAt(dwords, times(box.cycles, iioFreeRunningUnit.maxIncrement))
            : box.busyCycles(dwords.times(Ratio.of(1, DWORDS_AN_IIO_CYCLE)));
        },
      };
    }),
  ];
}

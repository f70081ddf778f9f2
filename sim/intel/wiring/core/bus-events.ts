import { Ratio } from '../../../../base/ratio';
import { Flow } from '../../../signals/flow';
import { hasBits, type SubEvent, subEvent } from '../../../signals/sub-event';
import { partsOf, renamed, selectedBy } from '../../../signals/table';
import { dataRequesters, l1Requesters, type Requester, requesters } from '../../../signals/cache-accesses';
import { percent, splitAmong } from '../../../signals/shares';
import { l2Misses, sources } from '../lines';
import type { CoreEntry, CoreTable, CoreThread } from './thread';

/*
 * Bonnell's L2 and front-side bus. In a unit mask, bit 6 selects this core, bits 5:4 select demand requests (0),
 * prefetches (1) or both (3), and bits 3:0 select the line's state.
 */

const THIS_CORE = 0x40;
const BUS_CYCLES_FOR_A_LINE = Ratio.of(2);

type Origin = 'demand' | 'prefetch';

const isFrom = (umask: number, origin: Origin): boolean =>
  hasBits(THIS_CORE)(umask) && [origin === 'demand' ? 0 : 1, 3].includes((umask >> 4) & 3);

const byOrigin = (askedBy: readonly Requester[]): [Origin, Requester[]][] => [
  ['demand', askedBy.filter((requester) => requester !== 'l2Prefetch')],
  ['prefetch', askedBy.filter((requester) => requester === 'l2Prefetch')],
];

function stateSubEvents(origin: Origin, hits: Flow, misses: Flow): SubEvent[] {
  const { shared, exclusive, modified } = splitAmong(hits, { shared: 1, exclusive: 6, modified: 3 });
  return [misses, shared, exclusive, modified].map((flow, bit) =>
    subEvent(flow, (umask) => isFrom(umask, origin) && hasBits(1 << bit)(umask)),
  );
}

export const requestsByState = ({ lines }: CoreThread, askedBy: readonly Requester[]): SubEvent[] =>
  byOrigin(askedBy).flatMap(([origin, own]) =>
    stateSubEvents(origin, lines.from(['l2'], own), lines.from(l2Misses, own)),
  );

export const fillsByOrigin = ({ lines }: CoreThread): SubEvent[] =>
  byOrigin(requesters).map(([origin, own]) => subEvent(lines.from(l2Misses, own), (umask) => isFrom(umask, origin)));

const readers = dataRequesters.filter((requester) => requester !== 'store');
const misses = ({ lines }: CoreThread, askedBy: readonly Requester[]): Flow => lines.from(l2Misses, askedBy);
const transfers = (thread: CoreThread): Flow => thread.l2Fills().plus(thread.l2Writebacks());

/** The mask ALL_AGENTS also counts the transactions of the socket's other threads and of its devices. */
const onTheBus =
  (own: (thread: CoreThread) => Flow, ...ofDevices: ('ioRead' | 'ioWrite')[]): CoreEntry =>
  (thread) => {
    const others = thread.inSocket.filter((other) => other !== thread).map(own);
    const devices = ofDevices.map((kind) => thread.activity.traffic.staying(thread.cpu.socket, kind));
    return [
      selectedBy(own(thread), 'SELF', 'THIS_AGENT', 'ALL_AGENTS'),
      selectedBy(Flow.sum([...others, ...devices]), 'ALL_AGENTS'),
    ];
  };

export const busEvents: CoreTable = {
  L1D_CACHE: (thread) => {
    const { lines, memory } = thread;
    const fetches = l1Requesters.filter((requester) => requester !== 'store');
    return [
      selectedBy(memory.loads(), 'LD', 'ALL_REF'),
      selectedBy(memory.stores(), 'ST', 'ALL_REF'),
      // The mask REPLM is REPL plus bit 6, which narrows it to stores.
      subEvent(lines.from(sources, fetches), (umask) => (umask & 0x48) === 0x08),
      selectedBy(lines.from(sources, ['store']), 'REPL'),
      selectedBy(thread.l1Writebacks(), 'EVICT'),
    ];
  },
  STORE_FORWARDS: ({ execution, memory }) => ({ GOOD: memory.loadHits().times(percent(8)), ANY: execution.rare(300) }),
  PREFETCH: ({ lines }) => [
    ...partsOf(
      ['SOFTWARE_PREFETCH'],
      splitAmong(lines.from(sources, ['softwarePrefetch']), {
        PREFETCHT0: 7,
        PREFETCHT1: 1,
        PREFETCHT2: 1,
        PREFETCHNTA: 1,
      }),
    ),
    selectedBy(lines.from(sources, ['l1Prefetch']), 'HW_PREFETCH'),
  ],
  L2_IFETCH: (thread) => requestsByState(thread, ['code']),
  L2_LD: (thread) => requestsByState(thread, readers),
  L2_ST: (thread) => requestsByState(thread, ['store']),
  L2_LD_IFETCH: (thread) => requestsByState(thread, [...readers, 'code']),
  L2_REJECT_BUSQ: () =>
    (['demand', 'prefetch'] as const).flatMap((origin) => stateSubEvents(origin, Flow.none, Flow.none)),
  L2_ADS: ({ lines }) => lines.from(sources),
  L2_M_LINES_IN: (thread) => thread.l1Writebacks(),
  L2_M_LINES_OUT: (thread) => [
    subEvent(thread.l2Writebacks(), (umask) => isFrom(umask, 'demand')),
    subEvent(Flow.none, (umask) => isFrom(umask, 'prefetch')),
  ],
  BUS_REQUEST_OUTSTANDING: (thread) => thread.outstanding(l2Misses, requesters),
  BUS_TRANS_BRD: onTheBus((thread) => misses(thread, [...readers, 'code']), 'ioRead'),
  BUS_TRANS_RFO: onTheBus((thread) => misses(thread, ['store'])),
  BUS_TRANS_WB: onTheBus((thread) => thread.l2Writebacks()),
  BUS_TRANS_IFETCH: onTheBus((thread) => misses(thread, ['code'])),
  ...renamed(['BUS_TRANS_BURST', 'BUS_TRANS_MEM', 'BUS_TRANS_ANY'], onTheBus(transfers, 'ioRead', 'ioWrite')),
  BUS_DRDY_CLOCKS: onTheBus((thread) => transfers(thread).times(BUS_CYCLES_FOR_A_LINE)),
  BUS_DATA_RCV: (thread) => thread.l2Fills().times(BUS_CYCLES_FOR_A_LINE),
  ...renamed(
    ['BUS_BNR_DRV', 'BUS_HIT_DRV', 'BUS_HITM_DRV'],
    onTheBus(() => Flow.none),
  ),
};

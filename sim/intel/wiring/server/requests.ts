import { cached, lazy, present } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import type { Cpu } from '../../../../pmu/topology';
import { Flow } from '../../../signals/flow';
import { beyondL2, dataRequesters, type Requester } from '../../../signals/cache-accesses';
import type { Distance } from '../../../signals/memory-traffic';
import { splitAmong, storeShareOf } from '../../../signals/shares';
import { perSocket, type Socket } from './box';

/** A CHA's queues: for cores (IRQ), LLC evictions, devices (PRQ), and remote snoops (IPQ), reads and write-backs. */
export type Queue = 'IRQ' | 'EVICT' | 'PRQ' | 'IPQ' | 'RRQ' | 'WBQ';
type L2MissSupplier = (typeof beyondL2)[number];

/** One kind of request that enters a socket's CHAs, with every attribute that their filters can test. */
export interface ChaRequest {
  readonly queue: Queue;
  readonly opcode: string;
  /** Where the line is found, which also decides the latency. `l3` is a hit. */
  readonly source: L2MissSupplier;
  /** Whether both the requester and the line's home agent are in this socket. */
  readonly isLocal: boolean;
  /** What the request needs from the line's home agent. */
  readonly needs?: 'read' | 'write';
  readonly isNonCoherent?: boolean;
  readonly flow: () => Flow;
}

const requesterGroups = {
  load: ['load', 'l1Prefetch', 'softwarePrefetch'],
  store: ['store'],
  prefetch: ['l2Prefetch'],
} as const satisfies Record<string, readonly Requester[]>;
type Lines = Record<keyof typeof requesterGroups, Flow>;

/** The activity of one thread, or of all the threads of a socket. */
interface Cores {
  data(source: L2MissSupplier): Lines;
  code(source: L2MissSupplier): Flow;
  writes(distance: Distance): Flow;
  rare(inAMillion: number): Flow;
}

/** Events in a million instructions, if `rare_events` is set. */
export const RARE_RATES = { stringHit: 20, stringMiss: 10, PRd: 2, UCRdF: 1, WiL: 4, interrupt: 0.5 };
/** Percentages of the prefetches, of the cores' writes and of the devices' writes, if `rare_events` is set. */
const RARE_SHARES = { codePrefetch: 1, WCiLF: 2, WCiL: 0.5, partialWrite: 5 };

const distances = ['near', 'far'] as const;
const distanceOf = (source: L2MissSupplier): Distance => (source.startsWith('far') ? 'far' : 'near');

function oneThread(socket: Socket, cpu: Cpu): Cores {
  const { activity } = socket;
  const lines = (source: L2MissSupplier, askedBy: readonly Requester[]): Flow =>
    activity.accesses(cpu).lines([source], askedBy);
  const { load, store, prefetch } = requesterGroups;
  return {
    data: (source) => ({ load: lines(source, load), store: lines(source, store), prefetch: lines(source, prefetch) }),
    code: (source) => lines(source, ['code']),
    writes: (distance) => activity.traffic.ofThread(cpu, 'write', distance),
    rare: (inAMillion) => socket.rareOn(cpu, inAMillion),
  };
}

/** Takes misses from the socket's totals, so that a large machine need not add up its threads at every read. */
function allThreads(socket: Socket): Cores {
  const { activity, id } = socket;
  const summed = (source: L2MissSupplier, askedBy: readonly Requester[]): Flow =>
    Flow.sum(socket.running().map((cpu) => activity.accesses(cpu).lines([source], askedBy)));
  return {
    data(source) {
      // A program's threads differ from each other, so there they must be added up.
      if (activity.costs)
        return { load: summed(source, ['load']), store: summed(source, ['store']), prefetch: Flow.none };
      const all =
        source === 'l3'
          ? summed(source, dataRequesters)
          : activity.traffic.ofSocket(id, source.endsWith('Cache') ? 'snoop' : 'read', distanceOf(source));
      if (all.isNone) return { load: all, store: all, prefetch: all };
      // Every thread divides its lines among its requesters in the same proportions.
      const sample = socket.running().find((cpu) => !activity.accesses(cpu).lines([source], dataRequesters).isNone);
      const { load, store, prefetch } = oneThread(socket, present(sample)).data(source);
      return splitAmong(all, { load: load.rate(), store: store.rate(), prefetch: prefetch.rate() });
    },
    code: (source) => summed(source, ['code']),
    writes: (distance) => activity.traffic.ofSocket(id, 'write', distance),
    rare: (inAMillion) => socket.rare(inAMillion),
  };
}

const readOpcodes = ['DRd', 'RFO', 'CRd', 'LlcPrefData', 'LlcPrefRFO', 'LlcPrefCode'] as const;

function readsByOpcode(
  socket: Socket,
  cores: Cores,
  source: L2MissSupplier,
): Record<(typeof readOpcodes)[number], Flow> {
  const { load, store, prefetch } = cores.data(source);
  const [LlcPrefCode, forData] = prefetch.split(socket.rareShare(RARE_SHARES.codePrefetch));
  const [LlcPrefRFO, LlcPrefData] = forData.split(storeShareOf(socket.activity.settings));
  return { DRd: load, RFO: store, CRd: cores.code(source), LlcPrefData, LlcPrefRFO, LlcPrefCode };
}

const staysHome = ({ activity }: Socket, distance: Distance): boolean =>
  distance === 'near' || !activity.traffic.crossesSockets;

function coreReads(socket: Socket, cores: Cores): ChaRequest[] {
  return beyondL2.flatMap((source) => {
    const reads = lazy(() => readsByOpcode(socket, cores, source));
    return readOpcodes.flatMap((opcode): ChaRequest[] => {
      const common = { queue: 'IRQ', opcode, source } as const;
      if (source !== 'l3') {
        const isLocal = staysHome(socket, distanceOf(source));
        return [{ ...common, isLocal, needs: 'read', flow: () => reads()[opcode] }];
      }
      const byHome = lazy(() => reads()[opcode].split(socket.remoteShare));
      return [false, true].map((isLocal) => ({ ...common, isLocal, flow: () => byHome()[isLocal ? 1 : 0] }));
    });
  });
}

/** A dirty line goes from the L2 to the LLC, and from there to memory. Streaming stores go straight to memory. */
function coreWrites(socket: Socket, cores: Cores): ChaRequest[] {
  const [WCiLF, WCiL] = [socket.rareShare(RARE_SHARES.WCiLF), socket.rareShare(RARE_SHARES.WCiL)];
  return distances.flatMap((distance): ChaRequest[] => {
    const writes = lazy(() =>
      splitAmong(cores.writes(distance), { WCiLF, WCiL, dirty: Ratio.one.sub(WCiLF).sub(WCiL) }),
    );
    const isLocal = staysHome(socket, distance);
    const toMemory = { source: `${distance}Memory`, isLocal, needs: 'write' } as const;
    return [
      { queue: 'IRQ', opcode: 'WbMtoI', source: 'l3', isLocal, flow: () => writes().dirty },
      { queue: 'EVICT', opcode: 'WbMtoI', ...toMemory, flow: () => writes().dirty },
      { queue: 'IRQ', opcode: 'WCiLF', ...toMemory, flow: () => writes().WCiLF },
      { queue: 'IRQ', opcode: 'WCiL', ...toMemory, flow: () => writes().WCiL },
    ];
  });
}

/** None of these reaches DRAM: ItoM takes ownership of a line without reading it, and the others go to devices. */
function rareRequests(cores: Cores): ChaRequest[] {
  const rare = (opcode: string, source: L2MissSupplier, inAMillion: number): ChaRequest => ({
    queue: 'IRQ',
    opcode,
    source,
    isLocal: true,
    isNonCoherent: opcode !== 'ItoM',
    flow: lazy(() => cores.rare(inAMillion)),
  });
  return [
    rare('ItoM', 'l3', RARE_RATES.stringHit),
    rare('ItoM', 'nearMemory', RARE_RATES.stringMiss),
    ...(['PRd', 'UCRdF', 'WiL'] as const).map((opcode) => rare(opcode, 'nearMemory', RARE_RATES[opcode])),
  ];
}

const coreRequests = (socket: Socket, cores: Cores): ChaRequest[] => [
  ...coreReads(socket, cores),
  ...coreWrites(socket, cores),
  ...rareRequests(cores),
];

/** The workload's `io` is a part of its DRAM traffic, so none of it hits the LLC. */
export const deviceRequests = perSocket((socket): ChaRequest[] => {
  const { traffic } = socket.activity;
  return distances.flatMap((distance) => {
    const [RFO, ItoM] = traffic
      .ofSocket(socket.id, 'ioWrite', distance)
      .split(socket.rareShare(RARE_SHARES.partialWrite));
    const RdCur = traffic.ofSocket(socket.id, 'ioRead', distance);
    return Object.entries({ RdCur, ItoM, RFO }).flatMap(([opcode, flow]): ChaRequest[] => {
      const common = { queue: 'PRQ', opcode, isLocal: staysHome(socket, distance) } as const;
      return [
        { ...common, source: `${distance}Memory`, needs: opcode === 'RdCur' ? 'read' : 'write', flow: () => flow },
        { ...common, source: 'l3', flow: () => Flow.none },
      ];
    });
  });
});

const ownRequests = perSocket((socket) => [...coreRequests(socket, allThreads(socket)), ...deviceRequests(socket)]);

export const totalOf = (requests: readonly ChaRequest[], test: (request: ChaRequest) => boolean): Flow =>
  Flow.sum(requests.filter(test).map((request) => request.flow()));

/** For each UPI read opcode, the local opcodes that become it when the home agent is in another socket. */
const readsOnLinks = {
  RdData: ['DRd', 'LlcPrefData'],
  RdInvOwn: ['RFO', 'LlcPrefRFO'],
  RdCode: ['CRd', 'LlcPrefCode'],
  RdCur: ['RdCur'],
};
const WRITEBACK_WEIGHTS = { WbMtoI: 90, WbMtoS: 6, WbMtoE: 4 };

/**
 * The reads of a socket's own memory for which the directory says that another socket may hold the line. Their share
 * equals that of remote traffic, and the snoop always misses.
 */
export const snoopedReads = perSocket(({ activity: { traffic }, id, remoteShare }) =>
  traffic.staying(id, 'read').plus(traffic.staying(id, 'ioRead')).times(remoteShare),
);

/** The requests that a socket sends to the next socket, as the CHAs there see them. */
export const requestsSent = perSocket((socket): ChaRequest[] => {
  const leaving = ownRequests(socket).filter(({ isLocal }) => !isLocal);
  const writes = lazy(() =>
    splitAmong<string>(
      totalOf(leaving, ({ needs }) => needs === 'write'),
      WRITEBACK_WEIGHTS,
    ),
  );
  const reads = Object.entries(readsOnLinks).flatMap(([opcode, asked]) =>
    (['Memory', 'Cache'] as const).map((kind): ChaRequest => ({
      queue: 'RRQ',
      opcode,
      source: `near${kind}`,
      isLocal: false,
      needs: 'read',
      flow: lazy(() =>
        totalOf(
          leaving,
          (each) => each.needs === 'read' && each.source === `far${kind}` && asked.includes(each.opcode),
        ),
      ),
    })),
  );
  const missing = { source: 'nearMemory', isLocal: false } as const;
  return [
    ...reads,
    ...Object.keys(WRITEBACK_WEIGHTS).map((opcode): ChaRequest => ({
      queue: 'WBQ',
      opcode,
      ...missing,
      needs: 'write',
      flow: () => present(writes()[opcode]),
    })),
    { queue: 'IPQ', opcode: 'SnpData', ...missing, flow: () => snoopedReads(socket) },
  ];
});

/** Everything that enters a socket's CHAs. */
export const requestsAt = perSocket((socket) => [...ownRequests(socket), ...requestsSent(socket.previous)]);

const byThread = perSocket(() => new Map<Cpu, ChaRequest[]>());

export function requestsOfThread(socket: Socket, cpu: Cpu): ChaRequest[] {
  return cached(byThread(socket), cpu, () => coreRequests(socket, oneThread(socket, cpu)));
}

import { cached, present, unique } from '../../base/collections';
import type { Cpu } from '../../pmu/topology';
import { Flow } from './flow';
import { unevenWeights } from './shares';

export const LINE_BYTES = 64;

/** Cache line transfers, by who causes them. `snoop` is a read that another complex's cache answers. */
export type TrafficKind = 'read' | 'write' | 'snoop' | 'ioRead' | 'ioWrite';

/** Whether the memory or cache that answers is in the requester's NUMA node. */
export type Distance = 'near' | 'far';

export type Direction = 'read' | 'write';

/** Whether a request comes from the socket that serves it, or from another. */
export type Side = 'local' | 'remote';

/** The cache lines that move beyond the last-level caches and the I/O ports. Every level's view is of the same lines. */
export abstract class MemoryTraffic {
  /** The sockets with an online CPU. Each sends its far traffic to the next. */
  readonly sockets: readonly number[];
  /** The traffic of a channel or a complex that the machine lacks: known to be 0, as opposed to not fed. */
  abstract readonly ofAbsent: Flow;
  private readonly channels = new Map<string, (rank: number) => Flow>();

  constructor(online: readonly Cpu[]) {
    this.sockets = unique(online.map(({ socket }) => socket)).sort((a, b) => a - b);
  }

  /** The lines that a socket's cores or devices request. */
  abstract ofSocket(socket: number, kind: TrafficKind, distance: Distance): Flow;

  abstract ofComplex(socket: number, complex: number, kind: TrafficKind, distance: Distance): Flow;

  abstract ofThread(cpu: Cpu, kind: TrafficKind, distance: Distance): Flow;

  /** Whether far traffic leaves its socket. On a machine of one socket it goes to another NUMA node of that socket. */
  get crossesSockets(): boolean {
    return this.sockets.length > 1;
  }

  /** The lines that other sockets request from this socket. */
  arrivingAt(socket: number, kind: TrafficKind): Flow {
    return this.crossesSockets
      ? this.ofSocket(present(this.sockets.at(this.sockets.indexOf(socket) - 1)), kind, 'far')
      : Flow.none;
  }

  /** The lines that this socket requests from other sockets. */
  leaving(socket: number, kind: TrafficKind): Flow {
    return this.crossesSockets ? this.ofSocket(socket, kind, 'far') : Flow.none;
  }

  /** The lines that this socket requests from its own memory and caches. */
  staying(socket: number, kind: TrafficKind): Flow {
    return this.ofSocket(socket, kind, 'near').plus(
      this.crossesSockets ? Flow.none : this.ofSocket(socket, kind, 'far'),
    );
  }

  /** The lines on a socket's links. Data for a read travels to the requester, and data for a write travels from it. */
  acrossLinks(socket: number): [received: Flow, sent: Flow] {
    const reads = ['read', 'snoop', 'ioRead'] as const;
    const writes = ['write', 'ioWrite'] as const;
    const moved = (leaving: readonly TrafficKind[], arriving: readonly TrafficKind[]): Flow =>
      Flow.sum([
        ...leaving.map((kind) => this.leaving(socket, kind)),
        ...arriving.map((kind) => this.arrivingAt(socket, kind)),
      ]);
    return [moved(reads, writes), moved(writes, reads)];
  }

  /** One of a socket's `count` memory channels: the lines that it moves for its own socket, or for others. */
  ofChannel(socket: number, rank: number, count: number, direction: Direction, askedBy: Side): Flow {
    return cached(this.channels, `${socket}/${count}/${direction}/${askedBy}`, () => {
      const kinds = direction === 'read' ? (['read', 'ioRead'] as const) : (['write', 'ioWrite'] as const);
      const lines = kinds.map((kind) =>
        askedBy === 'local' ? this.staying(socket, kind) : this.arrivingAt(socket, kind),
      );
      return Flow.sum(lines).partition(unevenWeights(count), 'modelled');
    })(rank);
  }
}

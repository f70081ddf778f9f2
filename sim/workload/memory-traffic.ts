import { cached, groupBy, present, unique } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import { Ratio } from '../../base/ratio';
import type { Cpu } from '../../pmu/topology';
import { Flow } from '../signals/flow';
import type { ActivitySettings } from './schema';
import { unevenWeights } from './shares';

export const LINE_BYTES = 64;

/** Cache line transfers, by who causes them. `snoop` is a read that another complex's cache answers. */
export type TrafficKind = 'read' | 'write' | 'snoop' | 'ioRead' | 'ioWrite';

/** Whether the memory or cache that answers is in the requester's NUMA node. */
export type Distance = 'near' | 'far';
export type Direction = 'read' | 'write';
export type Side = 'local' | 'remote';

/** Splits a flow among groups of CPUs, in proportion to their sizes times `unevenWeights`. */
function splitByGroup(flow: Flow, members: readonly Cpu[], by: 'socket' | 'complex' | 'id'): (key: number) => Flow {
  const groups = groupBy(members, (cpu) => cpu[by]);
  const uneven = unevenWeights(groups.size);
  const part = flow.partition(
    [...groups.values()].map((cpus, index) => Ratio.of(cpus.length).mul(present(uneven[index]))),
  );
  const indices = new Map([...groups.keys()].map((key, index) => [key, index]));
  return (key) => (indices.has(key) ? part(present(indices.get(key))) : Flow.none);
}

/**
 * The cache lines that move beyond the last-level caches and the I/O ports. The workload's bandwidths give one total
 * flow for each kind of transfer. Each total is split among sockets, then into near and far, then among complexes and
 * threads, or among memory channels. So cores, caches, the fabric and the channels agree at every instant.
 */
export class MemoryTraffic {
  /** The sockets with an online CPU. Each sends its far traffic to the next. */
  readonly sockets: readonly number[];
  private readonly totals: Record<TrafficKind, Flow>;
  private readonly remoteShare: Ratio;
  private readonly partitions = new Map<string, (key: number) => Flow>();
  private readonly splits = new Map<string, [far: Flow, near: Flow]>();

  /** @param linesAt converts a bandwidth in bytes a second to a flow of cache lines */
  constructor(
    { memory, io, numa }: ActivitySettings,
    private readonly online: readonly Cpu[],
    private readonly running: readonly Cpu[],
    linesAt: (bandwidth: Ratio) => Flow,
  ) {
    this.sockets = unique(online.map(({ socket }) => socket)).sort((a, b) => a - b);
    this.remoteShare = numa?.remote ?? Ratio.zero;
    const divide = (direction: Direction): [devices: Flow, cores: Flow] => {
      const devices = io?.[direction] ?? Ratio.zero;
      const all = memory?.[direction] ?? devices;
      if (devices.gt(all))
        throw new InputError(`io.${direction} is a part of memory.${direction}, and cannot exceed it`);
      return all.equals(0) ? [Flow.none, Flow.none] : linesAt(all).split(devices.div(all));
    };
    const [[ioRead, read], [ioWrite, write]] = [divide('read'), divide('write')];
    const hasOtherCache = online.some((cpu) => cpu.socket !== online[0]?.socket || cpu.complex !== online[0].complex);
    const snoop = hasOtherCache ? read.times(numa?.cache_to_cache ?? Ratio.zero) : Flow.none;
    this.totals = { read, write, snoop, ioRead, ioWrite };
  }

  /** The lines that a socket's cores or devices request. */
  ofSocket(socket: number, kind: TrafficKind, distance: Distance): Flow {
    const [far, near] = cached(this.splits, `${socket}/${kind}`, () => {
      const requesters = kind === 'ioRead' || kind === 'ioWrite' ? this.online : this.running;
      const part = cached(this.partitions, kind, () => splitByGroup(this.totals[kind], requesters, 'socket'));
      return part(socket).split(this.remoteShare);
    });
    return distance === 'far' ? far : near;
  }

  ofComplex(socket: number, complex: number, kind: TrafficKind, distance: Distance): Flow {
    return cached(this.partitions, `${socket}/${kind}/${distance}`, () => {
      const members = this.running.filter((cpu) => cpu.socket === socket);
      return splitByGroup(this.ofSocket(socket, kind, distance), members, 'complex');
    })(complex);
  }

  ofThread({ id, socket, complex }: Cpu, kind: TrafficKind, distance: Distance): Flow {
    return cached(this.partitions, `${socket}/${complex}/${kind}/${distance}`, () => {
      const members = this.running.filter((cpu) => cpu.socket === socket && cpu.complex === complex);
      return splitByGroup(this.ofComplex(socket, complex, kind, distance), members, 'id');
    })(id);
  }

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
    return cached(this.partitions, `${socket}/${count}/${direction}/${askedBy}`, () => {
      const kinds = direction === 'read' ? (['read', 'ioRead'] as const) : (['write', 'ioWrite'] as const);
      const lines = kinds.map((kind) =>
        askedBy === 'local' ? this.staying(socket, kind) : this.arrivingAt(socket, kind),
      );
      return Flow.sum(lines).partition(unevenWeights(count));
    })(rank);
  }
}

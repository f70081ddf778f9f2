import { cached, groupBy, present } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import { Ratio } from '../../base/ratio';
import type { Cpu } from '../../pmu/topology';
import { Flow } from '../signals/flow';
import { type Direction, type Distance, MemoryTraffic, type TrafficKind } from '../signals/memory-traffic';
import { unevenWeights } from '../signals/shares';
import type { ActivitySettings } from './schema';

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
 * The workload's bandwidths give one total flow for each kind of transfer. Each total is split among sockets, then into
 * near and far, then among complexes and threads. So cores, caches, the fabric and the channels agree at every instant.
 */
export class WorkloadTraffic extends MemoryTraffic {
  readonly ofAbsent = Flow.none;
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
    super(online);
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
}

import { cached } from '../../../base/collections';
import type { Cpu } from '../../../pmu/topology';
import { Flow } from '../../signals/flow';
import type { Activity } from '../../signals/activity';
import { type Requester, requesters, type Supplier } from '../../signals/cache-accesses';
import { splitAmong, splitOrAll } from '../../signals/shares';

export const l3Hits = ['l3Unshared', 'l3SnoopMiss', 'l3SnoopHit', 'l3SnoopDirty'] as const;
/** The last-level cache of another socket, or the L2 of another module. */
export const otherCaches = ['otherClean', 'otherDirty'] as const;
export const memories = ['localMemory', 'remoteMemory'] as const;
export const lastLevelMisses = [...otherCaches, ...memories] as const;
export const l2Misses = [...l3Hits, ...lastLevelMisses] as const;
export const sources = ['l2', ...l2Misses] as const;
/** Where a cache line was found, in the detail that Intel's events report. */
export type DataSource = (typeof sources)[number];

export const prefetchers = ['l1Prefetch', 'softwarePrefetch', 'l2Prefetch'] as const;

/** The workload's `Supplier` for each data source, which decides its latency. */
export const supplierOf: Readonly<Record<DataSource, Supplier>> = {
  l2: 'l2',
  l3Unshared: 'l3',
  l3SnoopMiss: 'l3',
  l3SnoopHit: 'l3',
  l3SnoopDirty: 'l3',
  otherClean: 'farCache',
  otherDirty: 'farCache',
  localMemory: 'nearMemory',
  remoteMemory: 'farMemory',
};

/** One thread's requests to the L2 and beyond, by data source. On a part without an L3, L3 hits become L2 hits. */
export class Lines {
  private readonly byRequester = new Map<Requester, Partial<Record<DataSource, Flow>>>();

  constructor(
    private readonly activity: Activity,
    private readonly cpu: Cpu,
    private readonly hasL3: boolean,
  ) {}

  from(found: readonly DataSource[], askedBy: readonly Requester[] = requesters): Flow {
    return Flow.sum(
      askedBy.flatMap((requester) => {
        const flows = cached(this.byRequester, requester, () => this.sort(requester));
        return found.flatMap((source) => flows[source] ?? []);
      }),
    );
  }

  /** Of the suppliers that a program has, those that are wholly among some data sources. */
  suppliersOf(found: readonly DataSource[]): Supplier[] {
    const has = (...wanted: DataSource[]): boolean => wanted.every((source) => found.includes(source));
    const isWhole = { l2: has('l2'), l3: this.hasL3 ? has(...l3Hits) : has('l2'), nearMemory: has('localMemory') };
    return (['l2', 'l3', 'nearMemory'] as const).filter((supplier) => isWhole[supplier]);
  }

  private sort(requester: Requester): Partial<Record<DataSource, Flow>> {
    const lines = (...suppliers: Supplier[]): Flow => this.activity.accesses(this.cpu).lines(suppliers, [requester]);
    const misses = {
      ...splitAmong(lines('nearCache', 'farCache'), { otherClean: 1, otherDirty: 1 }),
      ...(this.activity.traffic.crossesSockets
        ? { localMemory: lines('nearMemory'), remoteMemory: lines('farMemory') }
        : { localMemory: lines('nearMemory', 'farMemory') }),
    };
    if (!this.hasL3) return { l2: lines('l2', 'l3'), ...misses };
    const l3SnoopDirty = requester === 'code' ? 0 : 2;
    return {
      l2: lines('l2'),
      ...splitOrAll(lines('l3'), { l3Unshared: 85, l3SnoopMiss: 8, l3SnoopHit: 5, l3SnoopDirty }, 'l3Unshared'),
      ...misses,
    };
  }
}

import { cached, lazy } from '../../base/collections';
import { Ratio } from '../../base/ratio';
import type { Cpu } from '../../pmu/topology';
import { Flow } from '../signals/flow';
import type { Execution } from './execution';
import type { MemoryTraffic } from './memory-traffic';
import type { ActivitySettings } from './schema';
import { percent, shortfall, splitAmong } from './shares';

export const beyondL3 = ['nearCache', 'farCache', 'nearMemory', 'farMemory'] as const;
export const beyondL2 = ['l3', ...beyondL3] as const;
export const suppliers = ['l2', ...beyondL2] as const;
/** Where a cache line was found. */
export type Supplier = (typeof suppliers)[number];

export const demandRequesters = ['load', 'store'] as const;
export const l1Requesters = [...demandRequesters, 'l1Prefetch', 'softwarePrefetch'] as const;
export const dataRequesters = [...l1Requesters, 'l2Prefetch'] as const;
export const requesters = [...dataRequesters, 'code'] as const;
/** What asked for a cache line. */
export type Requester = (typeof requesters)[number];

type DataRequester = (typeof dataRequesters)[number];

/**
 * One thread's requests to the L2 and beyond. They are built from memory towards the core: a level's accesses are its
 * hits plus the next level's accesses. So hits and misses always add up to accesses.
 */
export class CacheAccesses {
  private readonly bySupplier = new Map<Supplier, Record<DataRequester, Flow>>();

  constructor(
    private readonly settings: ActivitySettings,
    private readonly execution: Execution,
    private readonly traffic: MemoryTraffic,
    private readonly cpu: Cpu,
  ) {}

  lines(from: readonly Supplier[], askedBy: readonly Requester[] = requesters): Flow {
    return Flow.sum(from.flatMap((supplier) => askedBy.map((requester) => this.one(supplier, requester))));
  }

  /** Loads and stores that found their line in the L1. */
  readonly loadHits = lazy(() =>
    shortfall(this.execution.perInstruction(this.settings.loads), this.lines(suppliers, ['load'])),
  );
  readonly storeHits = lazy(() =>
    shortfall(this.execution.perInstruction(this.settings.stores), this.lines(suppliers, ['store'])),
  );

  readonly loads = lazy(() => this.loadHits().plus(this.lines(suppliers, ['load'])));
  readonly stores = lazy(() => this.storeHits().plus(this.lines(suppliers, ['store'])));

  /** Dirty lines on their way to memory. */
  readonly writebacks = lazy(() =>
    this.traffic.ofThread(this.cpu, 'write', 'near').plus(this.traffic.ofThread(this.cpu, 'write', 'far')),
  );

  private one(supplier: Supplier, requester: Requester): Flow {
    if (requester !== 'code') return cached(this.bySupplier, supplier, () => this.dataFrom(supplier))[requester];
    return supplier === 'l2' || supplier === 'l3' ? this.execution.codeMisses()[supplier] : Flow.none;
  }

  private dataFrom(supplier: Supplier): Record<DataRequester, Flow> {
    const { mpki, memory } = this.settings;
    if (supplier === 'l2') {
      // A line that the L2 prefetched is an L2 hit when the L1 asks for it.
      const prefetched = this.lines(beyondL2, ['l2Prefetch']);
      const others = shortfall(this.execution.perInstruction(mpki?.l1d), this.lines(beyondL2, dataRequesters));
      return { ...this.amongL1Requesters(prefetched.plus(others)), l2Prefetch: prefetched.times(percent(50)) };
    }
    const lines =
      supplier === 'l3'
        ? shortfall(this.execution.perInstruction(mpki?.l2), this.lines(beyondL3, dataRequesters))
        : this.traffic.ofThread(
            this.cpu,
            supplier.endsWith('Cache') ? 'snoop' : 'read',
            supplier.startsWith('near') ? 'near' : 'far',
          );
    const [l2Prefetch, rest] = lines.split(memory?.prefetched ?? Ratio.zero);
    return { ...this.amongL1Requesters(rest), l2Prefetch };
  }

  private amongL1Requesters(lines: Flow): Record<(typeof l1Requesters)[number], Flow> {
    const { memory } = this.settings;
    const [prefetches, demand] = lines.split((memory?.prefetched ?? Ratio.zero).mul(percent(25)));
    const [store, load] = demand.split(this.execution.storeShare);
    return { load, store, ...splitAmong(prefetches, { l1Prefetch: 19, softwarePrefetch: 1 }) };
  }
}

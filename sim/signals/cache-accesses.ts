import { Flow } from './flow';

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

/** One thread's loads and stores, and its requests to the L2 and beyond. Hits and misses add up to accesses. */
export abstract class CacheAccesses {
  /** Loads and stores that found their line in the L1. */
  abstract readonly loadHits: () => Flow;
  abstract readonly storeHits: () => Flow;

  /** Dirty lines that leave a level. Those that leave the last level go to memory. */
  abstract writebacks(from: 'l1' | 'l2', hasL3: boolean): Flow;

  protected abstract one(supplier: Supplier, requester: Requester): Flow;

  lines(from: readonly Supplier[], askedBy: readonly Requester[] = requesters): Flow {
    return Flow.sum(from.flatMap((supplier) => askedBy.map((requester) => this.one(supplier, requester))));
  }

  loads(): Flow {
    return this.loadHits().plus(this.lines(suppliers, ['load']));
  }

  stores(): Flow {
    return this.storeHits().plus(this.lines(suppliers, ['store']));
  }
}

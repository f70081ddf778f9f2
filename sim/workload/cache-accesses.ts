import { cached, lazy } from '../../base/collections';
import { Ratio } from '../../base/ratio';
import type { Cpu } from '../../pmu/topology';
import { Flow } from '../signals/flow';
import {
  beyondL2,
  beyondL3,
  CacheAccesses,
  dataRequesters,
  type l1Requesters,
  type Requester,
  type Supplier,
  suppliers,
} from '../signals/cache-accesses';
import type { MemoryTraffic } from '../signals/memory-traffic';
import { percent, shortfall, splitAmong, storeShareOf } from '../signals/shares';
import type { WorkloadExecution } from './execution';
import type { ActivitySettings } from './schema';

type DataRequester = (typeof dataRequesters)[number];

/**
 * A thread's requests are built from memory towards the core: a level's accesses are its hits plus the next level's
 * accesses. So hits and misses always add up to accesses.
 */
export class WorkloadAccesses extends CacheAccesses {
  private readonly bySupplier = new Map<Supplier, Record<DataRequester, Flow>>();

  constructor(
    private readonly settings: ActivitySettings,
    private readonly execution: WorkloadExecution,
    private readonly traffic: MemoryTraffic,
    private readonly cpu: Cpu,
  ) {
    super();
  }

  readonly loadHits = lazy(() =>
    shortfall(this.execution.perInstruction(this.settings.loads), this.lines(suppliers, ['load'])),
  );
  readonly storeHits = lazy(() =>
    shortfall(this.execution.perInstruction(this.settings.stores), this.lines(suppliers, ['store'])),
  );

  /** Every line bound for memory leaves each level dirty, and so does every line that a store fetched from below it. */
  writebacks(from: 'l1' | 'l2', hasL3: boolean): Flow {
    const toMemory = (['near', 'far'] as const).map((distance) => this.traffic.ofThread(this.cpu, 'write', distance));
    return Flow.sum([...toMemory, this.lines(from === 'l1' ? ['l3', 'l2'] : hasL3 ? ['l3'] : [], ['store'])]);
  }

  protected one(supplier: Supplier, requester: Requester): Flow {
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
    const [store, load] = demand.split(storeShareOf(this.settings));
    return { load, store, ...splitAmong(prefetches, { l1Prefetch: 19, softwarePrefetch: 1 }) };
  }
}

import { Ratio } from '../../base/ratio';
import type { Cpu } from '../../pmu/topology';
import type { Activity, CostedCycles } from './activity';
import type { CacheAccesses } from './cache-accesses';
import type { Execution } from './execution';
import type { SlotUse } from '../workload/slots';
import type { Flow } from './flow';

/** One running thread, as the wiring tables see it. */
export class Thread {
  readonly execution: Execution;
  readonly costs: CostedCycles | undefined;

  constructor(
    readonly activity: Activity,
    readonly cpu: Cpu,
  ) {
    this.execution = activity.execution(cpu);
    this.costs = activity.costs?.(cpu);
  }

  get memory(): CacheAccesses {
    return this.activity.accesses(this.cpu);
  }

  get slots(): Record<SlotUse, Flow> {
    return this.activity.slots(this.cpu);
  }

  /** Splits the cycles in which the back end is stalled by whether it waits for memory. */
  backendStalls(cycles: Flow): [memory: Flow, core: Flow] {
    const { costs } = this;
    return costs ? [costs.of('memory'), costs.of('core')] : cycles.split(this.share('backend_memory'));
  }

  /** One of the workload's top-down shares, or 0 if the workload does not give it. */
  share(key: keyof NonNullable<Activity['settings']['topdown']>): Ratio {
    return this.activity.settings.topdown?.[key] ?? Ratio.zero;
  }
}

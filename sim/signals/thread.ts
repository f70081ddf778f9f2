import { Ratio } from '../../base/ratio';
import type { Cpu } from '../../pmu/topology';
import type { Activity } from '../workload/activity';
import type { CacheAccesses } from '../workload/cache-accesses';
import type { Execution } from '../workload/execution';
import type { SlotUse } from '../workload/slots';
import type { Flow } from './flow';

/** One running thread, as the wiring tables see it. */
export class Thread {
  readonly execution: Execution;

  constructor(
    readonly activity: Activity,
    readonly cpu: Cpu,
  ) {
    this.execution = activity.execution;
  }

  get memory(): CacheAccesses {
    return this.activity.accesses(this.cpu);
  }

  get slots(): Record<SlotUse, Flow> {
    return this.activity.slots(this.cpu);
  }

  /** One of the workload's top-down shares, or 0 if the workload does not give it. */
  share(key: keyof NonNullable<Activity['settings']['topdown']>): Ratio {
    return this.activity.settings.topdown?.[key] ?? Ratio.zero;
  }
}

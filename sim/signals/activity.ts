// What happens on a machine, in terms that name no part's events. A workload's phase and a program's execution each
// implement these, and the wiring turns them into events.
import { Ratio } from '../../base/ratio';
import type { MachineSpec } from '../../machines/machine-spec';
import type { Cpu } from '../../pmu/topology';
import type { Box, ClockName } from '../../pmu/unit';
import type { CycleKind, SlotBlame } from '../program/cost-model';
import type { ActivitySettings } from '../workload/schema';
import type { SlotUse } from '../workload/slots';
import type { CacheAccesses, Requester, Supplier } from './cache-accesses';
import type { Execution } from './execution';
import type { Flow } from './flow';
import type { MemoryTraffic } from './memory-traffic';

export type Clocks = Readonly<Record<ClockName, Flow>>;

/** A thread's cycles, as a program's cost model divides them. */
export interface CostedCycles {
  /** The cycles of these kinds, and of the kinds that are blamed on these categories. */
  of(...kinds: (CycleKind | SlotBlame)[]): Flow;
  /** The cycles spent waiting for lines. One request is outstanding in each of them. */
  waiting(from: readonly Supplier[], askedBy: readonly Requester[]): Flow;
  /** The sum over all cycles of a number that depends on a cycle's kind and on the use of its slots. */
  weighted(events: (kind: CycleKind, slots: Readonly<Record<SlotUse, number>>) => number): Flow;
}

export abstract class Activity {
  abstract readonly ring: 'user' | 'kernel';
  abstract readonly traffic: MemoryTraffic;

  /** @param settings a workload's keys. A program has none, so what only they cause does not happen under it. */
  constructor(
    readonly settings: ActivitySettings,
    readonly clocks: Clocks,
    readonly spec: MachineSpec,
  ) {}

  /** Whether the CPU can have counts. Under a program every online CPU can, and its flows pause while it is halted. */
  abstract isRunning(cpu: Cpu): boolean;

  /** How many threads share this CPU's core with it, itself included. */
  abstract threadsRunningWith(cpu: Cpu): number;

  abstract execution(cpu: Cpu): Execution;

  abstract accesses(cpu: Cpu): CacheAccesses;

  /** A thread's dispatch slots, by use. If threads share the core's slots, `sibling` is the other threads' part. */
  abstract slots(cpu: Cpu): Record<SlotUse, Flow>;

  /** Present under a program. The wiring prefers it to the stalls that it would infer from a workload's shares. */
  costs?(cpu: Cpu): CostedCycles;

  /** In each cycle of the box's clock: `each` for every core of the box that is not halted, plus `always`. */
  abstract perAwakeCore(box: Box, each: Ratio, always?: Ratio): Flow;

  /** The cycles in which every thread of the box's core or socket is halted. */
  abstract cyclesAsleep(box: Box): Flow;

  abstract latencyNs(supplier: Supplier): Ratio;

  latencyCycles(supplier: Supplier, clock: ClockName): Ratio {
    const { ticksPerNs, ticksPerCycle } = this.spec.timebase;
    return this.latencyNs(supplier).mul(Ratio.of(ticksPerNs, ticksPerCycle[clock]));
  }

  /** The requests in flight, summed over the cycles of a clock. By Little's law that is requests times latency. */
  occupancy(requests: Flow, supplier: Supplier, clock: ClockName): Flow {
    return requests.modelled(this.latencyCycles(supplier, clock));
  }
}

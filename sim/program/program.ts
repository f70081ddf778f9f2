import { present } from '../../base/collections';
import { larger } from '../../base/numbers';
import type { MachineSpec } from '../../machines/machine-spec';
import type { EventQueue } from '../time/event-queue';
import { cachesOf, type ProgramCaches } from './caches';
import { widthOf } from './cost-model';
import { executionCounts } from './counts';
import { CpuHistory, costRows, type Ring } from './cpu-history';

/** An engine should stop once the sum of its counts, each times its weight, has grown by `remaining`. */
export interface ExecutionLimit {
  /** In the order of `executionCounts`. For an exact event they are whole numbers, and the limit is exact. */
  readonly weights: Float64Array;
  readonly remaining: number;
}

/**
 * The workload `program`, as an engine sees it. Every CPU is halted, except during the stretches that `run` gives it.
 * The engine must not advance the clock past `knownUntil` of a CPU that it means to keep running.
 */
export class Program {
  readonly caches: ProgramCaches;
  /** The slots in a cycle. */
  readonly width: number;
  /** The slots that each execution count costs. Their sum, divided by `width`, is within two cycles of a stretch's length. */
  readonly slotWeights = new Float64Array(executionCounts.length);
  private readonly histories: readonly CpuHistory[];

  constructor(
    spec: MachineSpec,
    private readonly queue: EventQueue,
  ) {
    this.caches = cachesOf(spec);
    this.width = widthOf(spec.part);
    const rows = costRows(this.width);
    for (const [count, slots] of rows.flat()) this.slotWeights[count] = present(this.slotWeights[count]) + slots;
    this.histories = spec.cpus.map(() => new CpuHistory(rows, this.width, spec.timebase.ticksPerCycle.core));
  }

  get nowTick(): bigint {
    return this.queue.nowTick;
  }

  /** Like the machine's `advance`, to an exact tick. */
  advanceTo(tick: bigint): void {
    this.queue.advanceTo(tick);
  }

  /** The end of a CPU's last stretch, or now if that is later. */
  knownUntil(cpu: number): bigint {
    return larger(present(this.histories[cpu]).endTick, this.nowTick);
  }

  /**
   * Appends a stretch of execution to a CPU, and returns the tick at which it ends. It does not move the clock.
   * @param counts what the stretch executed, in the order of `executionCounts`
   * @param notBefore for a task that is ahead of its CPU, which is halted until then
   */
  run(cpu: number, ring: Ring, counts: ArrayLike<number>, notBefore = 0n): bigint {
    const history = present(this.histories[cpu]);
    const startTick = larger(this.knownUntil(cpu), notBefore);
    if (executionCounts.every((_, index) => !counts[index])) return startTick;
    history.forgetBefore(this.nowTick);
    history.append(ring, counts, startTick);
    return history.endTick;
  }

  /** The tick of the machine's next timer, if it has one. Overflows are not included. */
  get nextTimerTick(): bigint | undefined {
    return this.queue.nextDueTick;
  }

  /** How far a CPU may run in the user ring, from `knownUntil`, before each counter that is set to interrupt overflows. */
  overflowLimits(_cpu: number): ExecutionLimit[] {
    return [];
  }

  /** A warning that names the events that counters were enabled for but that nothing feeds, if there were any. */
  unfedWarning(): string | undefined {
    return undefined;
  }
}

import type { Kernel } from '../subsystem';
import type { PerfEvent } from './event';

/** A region shorter than this is empty. Reading clocks and counters takes less, and any sleep takes more. */
const EMPTY_BELOW_NS = 1000n;

/** `afterEnable` is long enough that reading several counters one after another does not skew their ratios. */
export const regionNs = { afterEnable: 100_000n, afterRead: EMPTY_BELOW_NS };

/**
 * A measured region runs from an event's enable, reset or read to its next read or disable, or its task's exit.
 * Under a workload file, computing takes no simulated time, so a region without a sleep would count nothing. This class
 * pads such a region. The workload `program` needs no padding.
 */
export class RegionPadding {
  private readonly current = new WeakMap<PerfEvent, { readonly fromNs: bigint; readonly lengthNs: bigint }>();

  constructor(private readonly kernel: Kernel) {}

  /** A reset just after an enable does not shorten the region. */
  begin(events: readonly PerfEvent[], lengthNs: bigint): void {
    for (const event of events)
      if (this.missingNs(event) < lengthNs) this.current.set(event, { fromNs: this.nowNs, lengthNs });
  }

  end(events: readonly PerfEvent[]): void {
    if (this.kernel.machine.program) return;
    const counting = events.filter(({ isEnabledInGroup }) => isEnabledInGroup);
    const missingNs = counting.map((event) => this.missingNs(event)).find((ns) => ns > 0n);
    if (missingNs !== undefined) this.kernel.spend(missingNs);
  }

  private missingNs(event: PerfEvent): bigint {
    const region = this.current.get(event);
    const elapsedNs = this.nowNs - (region?.fromNs ?? 0n);
    return region && elapsedNs < EMPTY_BELOW_NS ? region.lengthNs - elapsedNs : 0n;
  }

  private get nowNs(): bigint {
    return this.kernel.machine.registers.clock.nowNs();
  }
}

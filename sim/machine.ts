import type { CatalogOptions } from '../events/events-file';
import type { Bus } from '../pmu/bus/bus';
import type { FaultOptions } from './faults/choice';

export interface MachineOptions extends CatalogOptions {
  /** A built-in workload's name, a workload file's path, or such a file's settings. The default is `mixed`. */
  readonly workload?: string | Readonly<Record<string, unknown>>;
  /** Decides what the hardware leaves undetermined. The default is 1. */
  readonly seed?: number | bigint;
  /** What goes wrong. Where a fault is given no value, the seed chooses one. */
  readonly faults?: FaultOptions;
}

/** A duration such as `'10ms'`, a number of core cycles, or a number of nanoseconds. */
export type Span = string | { readonly cycles: bigint | number } | { readonly ns: bigint | number };

/** A machine's time and registers. What is inside is not part of the interface. */
export interface Snapshot {
  readonly part: string;
  readonly ticksPerSecond: bigint;
  readonly tick: bigint;
  /** Equal for two snapshots whose programmable registers and counters are equal. */
  readonly devices: Readonly<Record<string, unknown>>;
}

export interface Machine {
  readonly name: string;
  readonly bus: Bus;
  /** Lets time pass. Timers and interrupt handlers run on the way, each at its own moment. */
  advance(span: Span): void;
  rdpmc(cpu: number, index: number): bigint;
  /** How often an event has really happened since time began: in all boxes, those that serve `cpus`, or one. */
  trueCount(event: string, where?: { readonly cpus?: readonly number[]; readonly box?: string }): bigint;
  /** What the counter at an MSR would have gained since it was last written, were it never to clip, wrap or saturate. */
  trueCountAt(cpu: number, address: number): bigint;
  snapshot(): Snapshot;
  /** Goes back, or forward, to a snapshot. A driver's own state is no part of it. */
  restore(snapshot: Snapshot): void;
}

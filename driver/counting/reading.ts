import type { BusErrorCode } from '../../pmu/bus/bus';
import type { Scope } from '../../pmu/topology';

/** How results are broken down. Without one, they are summed over the whole machine. */
export type Breakdown = 'cpu' | 'core' | 'socket' | 'box';

/** The part of the machine that a line of broken-down results covers. */
export interface Location {
  /** As perf writes it: `CPU3`, `S0-D0-C1` or `S0`; or a box's name. */
  readonly label: string;
  /** How far the value reaches. It is wider than the breakdown when the counters are shared more widely. */
  readonly scope: Scope;
  /** The measured CPUs in it. */
  readonly cpus: readonly number[];
}

/** A box that is no part of a sum, because its CPU was offline throughout and so had no events. */
export interface LeftOut {
  readonly box: string;
  readonly reason: string;
}

/** The moments, on the bus's clock, of the two reads between which a box counted. */
export interface CountedSpan {
  readonly box: string;
  readonly fromNs: bigint;
  readonly toNs: bigint;
}

export interface Count {
  /** The event string as it was given, or its `name=` label. */
  readonly event: string;
  /** The event string, whatever its label. */
  readonly expression: string;
  /** Scaled up to the whole time if the event was multiplexed. Absent unless `status` is `counted`. */
  readonly value: bigint | undefined;
  /** What the counters gained, unscaled. */
  readonly rawValue: bigint | undefined;
  readonly status: 'counted' | 'not counted' | 'not supported';
  readonly reason?: string;
  /** Linux's error, if the reason is a refused access. */
  readonly code?: BusErrorCode;
  readonly leftOut?: readonly LeftOut[];
  /** For how long it was wanted, and for how long it had a counter. Both are summed over its boxes. */
  readonly enabledNs: bigint;
  readonly runningNs: bigint;
  readonly boxes: readonly string[];
  /** One for each box, if the event was counted without a break. They differ where accesses take time. */
  readonly spans?: readonly CountedSpan[];
  readonly location?: Location;
}

export interface MetricValue {
  readonly metric: string;
  /** Absent unless `status` is `counted`. */
  readonly value: number | undefined;
  readonly unit: string;
  readonly status: Count['status'];
  readonly reason?: string;
  /** Linux's error, if the reason is a refused access. */
  readonly code?: BusErrorCode;
  readonly leftOut?: readonly LeftOut[];
  /** The metric that this one breaks down, in a top-down tree. */
  readonly parent?: string;
  /** The least share of the time, from 0 to 1, for which one of its events had a counter. */
  readonly runningShare: number;
  readonly location?: Location;
}

export interface Reading {
  readonly elapsedNs: bigint;
  readonly counts: readonly Count[];
  readonly metrics: readonly MetricValue[];
  /** The registers that could not be put back, because they were out of reach. */
  readonly warnings?: readonly string[];
}

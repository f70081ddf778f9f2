import type { Breakdown } from '../../driver';
import type { Bus } from '../../pmu/bus/bus';
import type { MachineChoice } from '../../sim';
import type { Request, SamplingRequest } from './scenario';

/** Limits what a driver is asked to do. A key that is left out sets no limit. */
export interface Supports {
  /** A preset's name also covers random variations of it. A machine file or its settings cover only that machine. */
  readonly machines?: readonly MachineChoice[];
  readonly events?: readonly string[];
  /** Names of faults. `[]` means none. */
  readonly faults?: readonly string[];
  /** The most events in one measurement. */
  readonly maxEvents?: number;
  /** The most CPUs in a request. */
  readonly maxCpus?: number;
  /** The longest measurement, such as `'1h'`. */
  readonly maxDuration?: string;
  /** The values of `per` that the driver accepts. The default is none. */
  readonly breakdowns?: readonly Breakdown[];
}

/** One event's result, for when a bare `bigint` is not enough. A `Count` from pmulab's driver has this form. */
export interface Result {
  /** Absent if the event was not measured. */
  readonly value?: bigint | undefined;
  /** Why the event was not measured. */
  readonly reason?: string | undefined;
  /** Needed unless there is one result for each event, in the order in which the events were first requested. */
  readonly event?: string;
  /** For a multiplexed event: the count before scaling. Of the two times below, only their ratio matters. */
  readonly rawValue?: bigint | undefined;
  readonly enabledNs?: bigint;
  readonly runningNs?: bigint;
  /** In a breakdown: the boxes that this result sums, named as `trueCount` names them. */
  readonly boxes?: readonly string[];
  /** When each box counted, by the bus's clock. With spans, the value is checked exactly even if accesses take time. */
  readonly spans?: readonly { readonly box: string; readonly fromNs: bigint; readonly toNs: bigint }[];
  /** In sampling: why the value lacks some events, such as those during the handler. */
  readonly missed?: string;
}

export type Results = readonly (bigint | Result)[] | { readonly counts: readonly (bigint | Result)[] };

/** A measurement in progress. `verify` calls an optional method only if the session has it. */
export interface Session {
  /** Restores the machine, and returns the totals. */
  stop(): Results;
  /** The totals so far. */
  read?(): Results;
  /** What was counted since the last lap, or since the start. */
  lap?(): Results;
  add?(targets: { readonly events: readonly string[] }): void;
  /** A removed event keeps its totals. */
  remove?(targets: { readonly events: readonly string[] }): void;
}

/** A driver, as `verify` calls it. Every call is synchronous, and may throw to say why the driver cannot measure. */
export interface DriverAdapter {
  readonly supports?: Supports;
  /** Whether the driver restores the counts of the idle counters that it uses. It must always restore controls. */
  readonly restoresCounts?: boolean;
  /** The checker's rules that do not apply to this driver. */
  readonly ignoreRules?: readonly string[];
  start(bus: Bus, request: Request): Session;
  /** Calls `onSample` once for each whole period that an event completes in a box. */
  sample?(bus: Bus, request: SamplingRequest, onSample: (event: string) => void): Pick<Session, 'stop'>;
}

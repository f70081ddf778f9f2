import type { Breakdown } from '../../driver';
import type { Bus } from '../../pmu/bus/bus';
import type { MachineChoice } from '../../sim';
import type { Request, SamplingRequest } from './scenario';

/** What a driver can be asked. Whatever a key leaves unsaid, it is asked. */
export interface Supports {
  /** A preset's name stands for its odd shapes too. A machine file, or its settings, for just that machine. */
  readonly machines?: readonly MachineChoice[];
  readonly events?: readonly string[];
  /** By name. `[]` is none. */
  readonly faults?: readonly string[];
  /** The most events at once. */
  readonly maxEvents?: number;
  /** The most CPUs in a request. */
  readonly maxCpus?: number;
  /** The longest measurement, such as `'1h'`. */
  readonly maxDuration?: string;
  /** The values of `per` that it takes. The default is none. */
  readonly breakdowns?: readonly Breakdown[];
}

/** One event's result, if a bare `bigint` does not say it all. A `Count` of pmulab's driver is one. */
export interface Result {
  /** Absent if it was not measured. */
  readonly value?: bigint | undefined;
  /** Why it was not. */
  readonly reason?: string | undefined;
  /** Needed only if the results are not one for each event, in the order in which they were first asked for. */
  readonly event?: string;
  /** If it was multiplexed: what the counters gained, and for how much of the time. Only the times' ratio matters. */
  readonly rawValue?: bigint | undefined;
  readonly enabledNs?: bigint;
  readonly runningNs?: bigint;
  /** In a breakdown: the boxes that this line sums, by their names in `trueCount`. */
  readonly boxes?: readonly string[];
  /** When each box counted, by the bus's clock. With them the value is held to the truth even if accesses take time. */
  readonly spans?: readonly { readonly box: string; readonly fromNs: bigint; readonly toNs: bigint }[];
  /** In sampling: why the value lacks some events, such as those during the handler. */
  readonly missed?: string;
}

export type Results = readonly (bigint | Result)[] | { readonly counts: readonly (bigint | Result)[] };

/** A measurement under way. The kit calls those of the optional methods that it has. */
export interface Session {
  /** Restores the machine, and gives the totals. */
  stop(): Results;
  /** The totals so far. */
  read?(): Results;
  /** What was counted since the last lap, or since the start. */
  lap?(): Results;
  add?(targets: { readonly events: readonly string[] }): void;
  /** What is removed keeps its totals. */
  remove?(targets: { readonly events: readonly string[] }): void;
}

/** A driver, as the kit sees it. Every call is synchronous, and an error that it throws says why it cannot measure. */
export interface DriverAdapter {
  readonly supports?: Supports;
  /** Whether it also puts back the old counts of the idle counters that it borrows. Controls it must put back. */
  readonly restoresCounts?: boolean;
  /** Rules of the checker that it is not held to. */
  readonly ignoreRules?: readonly string[];
  start(bus: Bus, request: Request): Session;
  /** Calls `onSample` once for each whole period that an event completes in a box. */
  sample?(bus: Bus, request: SamplingRequest, onSample: (event: string) => void): Pick<Session, 'stop'>;
}

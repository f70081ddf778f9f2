import type { Traffic } from '../../../pmu/bus/traffic';
import type { SimulatedMachine } from '../../../sim';
import type { Finding } from '../../check/finding';
import type { Result } from '../adapter';
import type { Scenario } from '../scenario';
import type { TimeSpan } from './spans';
import type { TrueCounts } from './true-counts';

export type EventResult = Result & { readonly event: string };

/**
 * The time that a result covers. A counter starts at an unknown moment within one call, and is read at an unknown
 * moment within another. `inner` excludes both calls and `outer` includes them. They differ only if accesses take time.
 */
export interface Coverage {
  readonly inner: readonly TimeSpan[];
  readonly outer: readonly TimeSpan[];
}

/** A program has no calls that show when it counts, so that is worked out for each box from its accesses. */
export interface ObservedTimes {
  coverage(event: string, box: string): Coverage;
  /** When a counter of the box was enabled for the event. */
  enabled(event: string, box: string): readonly TimeSpan[];
}

/** One call from `verify` to the driver. A program's run is a `start` and a `stop`. */
export interface DriverCall extends TimeSpan {
  readonly kind: 'start' | 'sample' | 'read' | 'lap' | 'add' | 'remove' | 'stop';
  /** The events that the call starts, adds or removes. */
  readonly events: readonly string[];
  /** The range of the call's accesses in the trial's traffic. */
  readonly firstTraffic: number;
  readonly endTraffic: number;
  /** The faults that had taken effect by the end of the call. */
  readonly triggeredFaults: readonly string[];
  readonly results: readonly EventResult[];
  readonly thrown?: { readonly error: unknown };
  /** Present if the driver is a program. */
  readonly observed?: ObservedTimes;
}

/** The record of one run of a driver through a scenario. The properties check it afterwards. */
export interface Trial {
  /** The scenario, with the operations that were actually performed. */
  readonly scenario: Scenario;
  /** Whether the driver must also restore the counts of the idle counters that it used. */
  readonly restoresCounts: boolean;
  readonly machine: SimulatedMachine;
  readonly truth: TrueCounts;
  readonly calls: readonly DriverCall[];
  /** When the driver's code ran: in calls, timers and interrupt handlers. */
  readonly busy: readonly TimeSpan[];
  readonly traffic: readonly Traffic[];
  readonly samples: ReadonlyMap<string, bigint>;
  readonly findings: readonly Finding[];
  /** How the driver violated its contract. A violation ends the trial at once. */
  readonly violation: ContractViolation | undefined;
  /** Whether a hang was detected by the real-time limit, and not by counting steps. */
  readonly timedOut: boolean;
  readonly wasCutShort: boolean;
  readonly usedNodeTimers?: boolean;
  /** Whether the driver had the kernel switch the NMI watchdog off, which only a program can do. */
  readonly stoppedWatchdog?: boolean;
}

/** Runs a driver through a scenario. The properties see nothing but the trial, whatever kind of driver it is. */
export type TrialRunner<Outcome extends Trial | Promise<Trial> = Trial> = (scenario: Scenario) => Outcome;

export class ContractViolation extends Error {}

export class Hang extends ContractViolation {}

export const isScaled = ({ value, enabledNs, runningNs }: EventResult): boolean =>
  value !== undefined && enabledNs !== runningNs;

/** What a message calls the source of a result. */
export const callName = ({ kind, observed }: DriverCall): string => (observed ? 'the program' : `${kind}()`);

import type { Traffic } from '../../../pmu/bus/traffic';
import type { SimulatedMachine } from '../../../sim';
import type { Finding } from '../../check/finding';
import type { DriverAdapter, Result } from '../adapter';
import type { Scenario } from '../scenario';
import type { TimeSpan } from './spans';
import type { TrueCounts } from './true-counts';

export type EventResult = Result & { readonly event: string };

/** One call from `verify` to the driver. */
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
}

/** The record of one run of a driver through a scenario. The properties check it afterwards. */
export interface Trial {
  /** The scenario, with the operations that were actually performed. */
  readonly scenario: Scenario;
  readonly adapter: DriverAdapter;
  readonly machine: SimulatedMachine;
  readonly truth: TrueCounts;
  readonly calls: readonly DriverCall[];
  /** When the driver's code ran: in calls, timers and interrupt handlers. */
  readonly busy: readonly TimeSpan[];
  readonly traffic: readonly Traffic[];
  readonly samples: ReadonlyMap<string, bigint>;
  readonly findings: readonly Finding[];
  /** How the driver violated the adapter's contract. A violation ends the trial at once. */
  readonly violation: ContractViolation | undefined;
  /** Whether a hang was detected by the real-time limit, and not by counting steps. */
  readonly timedOut: boolean;
  readonly wasCutShort: boolean;
  readonly usedNodeTimers: boolean;
}

export class ContractViolation extends Error {}

export class Hang extends ContractViolation {}

export const isScaled = ({ value, enabledNs, runningNs }: EventResult): boolean =>
  value !== undefined && enabledNs !== runningNs;

import type { Traffic } from '../../../pmu/bus/traffic';
import type { SimulatedMachine } from '../../../sim';
import type { Finding } from '../../check/finding';
import type { DriverAdapter, Result } from '../adapter';
import type { Scenario } from '../scenario';
import type { TimeSpan } from './spans';
import type { TrueCounts } from './true-counts';

export type EventResult = Result & { readonly event: string };

/** One call of the kit's to the driver. */
export interface DriverCall extends TimeSpan {
  readonly kind: 'start' | 'sample' | 'read' | 'lap' | 'add' | 'remove' | 'stop';
  /** What it starts, adds or removes. */
  readonly events: readonly string[];
  /** Where its accesses stand in the trial's traffic. */
  readonly firstTraffic: number;
  readonly endTraffic: number;
  /** The faults that had struck when it ended. */
  readonly triggeredFaults: readonly string[];
  readonly results: readonly EventResult[];
  readonly thrown?: { readonly error: unknown };
}

/** All that happened when a driver ran one scenario. The properties judge it afterwards. */
export interface Trial {
  /** With the operations as they were really made. */
  readonly scenario: Scenario;
  readonly adapter: DriverAdapter;
  readonly machine: SimulatedMachine;
  readonly truth: TrueCounts;
  readonly calls: readonly DriverCall[];
  /** When the driver was at work: its calls, timers and interrupt handlers. */
  readonly busy: readonly TimeSpan[];
  readonly traffic: readonly Traffic[];
  readonly samples: ReadonlyMap<string, bigint>;
  readonly findings: readonly Finding[];
  /** How the driver broke the adapter's contract. That ends a trial at once. */
  readonly violation: string | undefined;
  readonly hangs: boolean;
  /** Whether it took the real clock to tell that. */
  readonly timedOut: boolean;
  readonly wasCutShort: boolean;
  readonly usedNodeTimers: boolean;
}

/** The driver has broken the adapter's contract. */
export class ContractViolation extends Error {}

export class Hang extends ContractViolation {}

export const isScaled = ({ value, enabledNs, runningNs }: EventResult): boolean =>
  value !== undefined && enabledNs !== runningNs;

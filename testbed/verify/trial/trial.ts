import type { Traffic } from '../../../pmu/bus/traffic';
import type { SimulatedMachine } from '../../../sim/machine';
import type { Finding } from '../../check/finding';
import type { DriverAdapter, Result } from '../adapter';
import type { Scenario } from '../scenario';
import type { Truth } from './truth';

export interface Span {
  readonly fromNs: bigint;
  readonly toNs: bigint;
}

export type Line = Result & { readonly event: string };

/** One call of the kit's to the driver. */
export interface Call extends Span {
  readonly kind: 'start' | 'sample' | 'read' | 'lap' | 'add' | 'remove' | 'stop';
  /** What it starts, adds or removes. */
  readonly events: readonly string[];
  /** Where its accesses stand in the trial's traffic. */
  readonly firstTraffic: number;
  readonly endTraffic: number;
  /** The faults that had struck when it ended. */
  readonly struck: readonly string[];
  readonly lines: readonly Line[];
  readonly thrown?: { readonly error: unknown };
}

/** All that happened when a driver ran one scenario. The properties judge it afterwards. */
export interface Trial {
  /** With the operations as they were really made. */
  readonly scenario: Scenario;
  readonly adapter: DriverAdapter;
  readonly machine: SimulatedMachine;
  readonly truth: Truth;
  readonly calls: readonly Call[];
  /** When the driver was at work: its calls, timers and interrupt handlers. */
  readonly busy: readonly Span[];
  readonly traffic: readonly Traffic[];
  readonly samples: ReadonlyMap<string, bigint>;
  readonly findings: readonly Finding[];
  /** How the driver broke the adapter's contract. That ends a trial at once. */
  readonly breach: string | undefined;
  readonly hangs: boolean;
  /** Whether it took the real clock to tell that. */
  readonly timedOut: boolean;
  readonly wasCutShort: boolean;
  readonly usedNodeTimers: boolean;
}

/** The driver has broken the adapter's contract. */
export class Breach extends Error {}

export class Hang extends Breach {}

export const isScaled = ({ value, enabledNs, runningNs }: Line): boolean =>
  value !== undefined && enabledNs !== runningNs;

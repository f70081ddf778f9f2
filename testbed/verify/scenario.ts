import type { Breakdown } from '../../driver';
import { sumOf } from '../../base/collections';
import type { MachineChoice, MachineOptions } from '../../sim';

export type WorkloadChoice = NonNullable<MachineOptions['workload']>;

/** What a driver is asked for. `openDriver(bus).start` takes it as it is. */
export interface Request {
  readonly events: readonly string[];
  readonly cpus: readonly number[];
  /** Only for a driver that declares `breakdowns`. */
  readonly per?: Breakdown;
  /** How long a turn should last, if the events must share counters. A driver may ignore it. */
  readonly turn?: string;
}

/** What a driver is asked to sample. `openDriver(bus).sample` takes it as it is. */
export interface SamplingRequest {
  readonly events: readonly string[];
  readonly cpus: readonly number[];
  readonly period: bigint;
  /** Whether the hardware should freeze the counters at each interrupt. A driver may ignore it. */
  readonly freeze?: boolean;
}

/** One step between the start of a measurement and its stop. */
export type Operation =
  | { readonly kind: 'advance'; readonly ns: bigint }
  /** Lets time pass until the low half of a counter in PCI space is this close to carrying into the high half. */
  | { readonly kind: 'near-carry'; readonly ns: bigint }
  | { readonly kind: 'read' | 'lap' }
  | { readonly kind: 'add' | 'remove'; readonly event: string };

/** One case. It is plain data, and decides the whole run. */
export interface Scenario {
  readonly machine: MachineChoice;
  readonly workload: WorkloadChoice;
  readonly seed: number;
  readonly faults: readonly string[];
  /** How long the machine has run when the driver starts. */
  readonly headStartNs: bigint;
  readonly request: Request | SamplingRequest;
  readonly operations: readonly Operation[];
  /** How many accesses, timers and interrupts an `advance` may take. Then it ends early. */
  readonly patience: number;
}

export const isSampling = (request: Request | SamplingRequest): request is SamplingRequest => 'period' in request;

export const totalNs = (operations: readonly Operation[]): bigint =>
  sumOf(operations.map((operation) => (operation.kind === 'advance' ? operation.ns : 0n)));

import type { Breakdown } from '../../driver';
import { sumOf } from '../../base/collections';
import type { MachineChoice, MachineOptions } from '../../sim';

export type WorkloadChoice = NonNullable<MachineOptions['workload']>;

/** What a driver is asked to count. `openDriver(bus).start` accepts it unchanged. */
export interface Request {
  readonly events: readonly string[];
  readonly cpus: readonly number[];
  /** Only for a driver that declares `breakdowns`. */
  readonly per?: Breakdown;
  /** The suggested length of a multiplexing turn. A driver may ignore it. */
  readonly turn?: string;
  /** If it is given, nothing is disturbed and then put back, so a driver need not poll for that more often than this. */
  readonly poll?: string;
}

/** What a driver is asked to sample. `openDriver(bus).sample` accepts it unchanged. */
export interface SamplingRequest {
  readonly events: readonly string[];
  readonly cpus: readonly number[];
  readonly period: bigint;
  /** Whether the hardware should freeze the counters at each interrupt. A driver may ignore it. */
  readonly freeze?: boolean;
  readonly poll?: string;
}

/** One step between the start of a measurement and its stop. */
export type Operation =
  | { readonly kind: 'advance'; readonly ns: bigint }
  /** Advances time until a counter in PCI space is `ns` away from carrying out of its low 32 bits. */
  | { readonly kind: 'near-carry'; readonly ns: bigint }
  | { readonly kind: 'read' | 'lap' }
  | { readonly kind: 'add' | 'remove'; readonly event: string };

/** The inputs of one case, as plain data. They determine the whole run. */
export interface Scenario {
  readonly machine: MachineChoice;
  readonly workload: WorkloadChoice;
  readonly seed: number;
  readonly faults: readonly string[];
  /** How long the machine has run when the driver starts. */
  readonly headStartNs: bigint;
  readonly request: Request | SamplingRequest;
  readonly operations: readonly Operation[];
  /** The step budget: an `advance` ends early once it has caused this many accesses, timers and interrupts. */
  readonly patience: number;
}

export const isSampling = (request: Request | SamplingRequest): request is SamplingRequest => 'period' in request;

export const totalNs = (operations: readonly Operation[]): bigint =>
  sumOf(operations.map((operation) => (operation.kind === 'advance' ? operation.ns : 0n)));

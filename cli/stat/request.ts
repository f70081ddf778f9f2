import type { Breakdown, CountRequest } from '../../driver';
import { InputError } from '../../base/input/input-error';
import type { CommonOptions } from '../options';

/** An event that the driver is not asked for. */
export interface OtherEvent {
  readonly event: string;
  readonly reason: string;
  /** The label of the next event on the command line that the driver counts. */
  before?: string;
  /** For an energy event on a simulated machine: returns the true energy since the last call. */
  readonly nextTrueEnergy?: () => bigint;
}

export interface StatOptions extends CommonOptions {
  readonly event?: string[];
  /** What `forDriver` took out of `event`. */
  readonly others?: readonly OtherEvent[];
  readonly metrics?: string[];
  readonly duration?: bigint;
  readonly intervalPrint?: bigint;
  readonly turn?: bigint;
  readonly cpu?: number[];
  /** False under `-A`. */
  readonly aggr: boolean;
  readonly perCore?: boolean;
  readonly perSocket?: boolean;
  readonly perBox?: boolean;
  readonly fieldSeparator?: string;
  readonly dryRun?: boolean;
  readonly user?: string;
}

const DEFAULT_TARGETS = { events: 'cycles,instructions,branches,branch-misses', metrics: 'ipc' };

export function breakdownOf({ aggr, perCore, perSocket, perBox }: StatOptions): Breakdown | undefined {
  const flags = [
    [!aggr, 'cpu'],
    [perCore, 'core'],
    [perSocket, 'socket'],
    [perBox, 'box'],
  ] as const;
  const [chosen, other] = flags.filter(([isSet]) => isSet);
  if (other) throw new InputError('choose one of -A, --per-core, --per-socket and --per-box');
  return chosen?.[1];
}

export function requestFrom(options: StatOptions, durationNs = options.duration): CountRequest {
  const inNs = (ns: bigint | undefined): string | undefined => (ns === undefined ? undefined : `${ns}ns`);
  return {
    ...((options.event ?? options.metrics) ? { events: options.event, metrics: options.metrics } : DEFAULT_TARGETS),
    duration: inNs(durationNs),
    interval: inNs(options.intervalPrint),
    turn: inNs(options.turn),
    cpus: options.cpu,
    per: breakdownOf(options),
  };
}

/** When the next results are due: at the end of the interval or of the run, whichever is sooner. */
export function nextReportNs(nowNs: bigint, intervalNs?: bigint, endNs?: bigint): bigint | undefined {
  const dueNs = intervalNs && (nowNs / intervalNs + 1n) * intervalNs;
  return dueNs !== undefined && dueNs < (endNs ?? dueNs + 1n) ? dueNs : endNs;
}

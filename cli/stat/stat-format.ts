import type { Count, MetricValue } from '../../driver';
import { Ratio, toNumber } from '../../base/ratio';
import type { WithFidelity } from './fidelity';
import type { WithRemark } from './remarks';

/** The results of a whole run, or of one interval. */
export interface Block {
  /** The time at which the interval ends. Absent for a whole run. */
  readonly timeNs: bigint | undefined;
  readonly counts: readonly (WithRemark<WithFidelity<Count>> & {
    readonly trueValue: bigint | undefined;
    readonly trueJoules?: number | undefined;
  })[];
  readonly metrics: readonly WithRemark<WithFidelity<MetricValue>>[];
}

export interface StatFormat {
  block(block: Block): void;
  end(elapsedNs: bigint): void;
}

/** A share below 1 is never rounded up to 100, which would hide that the count is an estimate. */
export const percentOf = (share: number): number =>
  share === 1 ? 100 : Math.min(99.99, Math.round(share * 10_000) / 100);

export function percentRunning({ enabledNs, runningNs, status }: Count): number {
  if (enabledNs === 0n) return status === 'counted' ? 100 : 0;
  return percentOf(toNumber(Ratio.of(runningNs, enabledNs)));
}

export const missing = ({ status }: Count | MetricValue): string => `<${status}>`;

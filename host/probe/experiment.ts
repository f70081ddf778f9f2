import type { Prober } from './prober';
import type { ProbedCounter } from './counters';

/** One question, put to one counter. */
export interface ProbeTrial {
  readonly question: string;
  /** Runs on a counter that is claimed, stopped and zeroed. */
  observe(prober: Prober): string;
  /** Set if the trial must not run on this host. */
  readonly skipReason?: string | undefined;
}

/** One behaviour of the hardware. Each is tested alone, so that one difference affects only one experiment. */
export interface Experiment {
  readonly behaviour: string;
  /** Empty for a counter that lacks the behaviour. */
  trials(counter: ProbedCounter): ProbeTrial[];
}

export const oneTrial = (question: string, observe: ProbeTrial['observe']): ProbeTrial[] => [{ question, observe }];

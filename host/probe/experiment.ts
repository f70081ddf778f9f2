import type { Prober } from './prober';
import type { ProbedCounter } from './counters';

/** One question, put to one counter. */
export interface ProbeTrial {
  readonly question: string;
  /** Runs on a counter that is claimed, stopped and zeroed. */
  observe(prober: Prober): string;
  /** Why it must not be run on this host, if so. */
  readonly skipReason?: string | undefined;
}

/** One behaviour of the hardware. Each is tried apart from the others, so that one difference shows in one place. */
export interface Experiment {
  readonly behaviour: string;
  /** None, for a counter that has no such behaviour. */
  trials(counter: ProbedCounter): ProbeTrial[];
}

import type { Rig } from './rig';
import type { Counter } from './counters';

/** One question, put to one counter. */
export interface Trial {
  readonly question: string;
  /** Runs on a counter that is claimed, stopped and zeroed. */
  observe(rig: Rig): string;
  /** Why it must not be run on this host, if so. */
  readonly hindrance?: string | undefined;
}

/** One behaviour of the hardware. Each is tried apart from the others, so that one difference shows in one place. */
export interface Experiment {
  readonly behaviour: string;
  /** None, for a counter that has no such behaviour. */
  trials(counter: Counter): Trial[];
}

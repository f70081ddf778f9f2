import type { Bus } from '../../pmu/bus/bus';
import { LinuxHost } from './host';
import { linux } from './system';

// The public face of this folder. It stands apart so that users' type checks need none of Node's types.

/** What came of putting a run's registers back. */
export interface Recovery {
  /** How many registers were written. */
  readonly restored: number;
  /** Registers that were left as they are, since someone else is using them. */
  readonly leftToOthers: readonly string[];
  /** Why some could not be put back. They stay in the journal. */
  readonly failures: readonly string[];
}

/** What was done about the journal of a run that was killed. */
export interface Inheritance extends Recovery {
  /** Where it was moved to, unapplied, if it is from another boot or machine. */
  readonly setAside?: string;
}

/** This machine, locked against other runs, with every write checked and journaled. */
export interface Host {
  readonly bus: Bus;
  /** Absent if no earlier run left anything behind. */
  readonly inherited: Inheritance | undefined;
  /** Puts back whatever is still changed, and unlocks. It also runs when the process exits. */
  close(): Recovery;
}

/** Refuses an unknown part, a machine without a PMU and a second run, and first undoes what a killed run left. */
export const openHost = (): Host => new LinuxHost(linux);

import type { Query } from '../../pmu/bus/traffic';
import type { Severity } from './finding';
import type { Counter, Stint } from './shadow/counter';
import type { Access, Register, Step } from './shadow/register';
import type { Selection } from './shadow/selection';
import type { Shadow } from './shadow/shadow';

/** A change to a register that the software did not make. */
export interface Change {
  readonly register: Register;
  readonly bits: bigint;
  /** Another owner's write, the software's read that shows it, or its read of a count that the model knows is affected. */
  readonly access: Access;
}

/** The moments that a rule can watch. Accesses are the software's own, and come before the shadow takes them in. */
export interface Hooks {
  /** A write to a declared register, even one that fails. */
  write?(access: Access): void;
  /** A read of a declared register that is no count. */
  read?(access: Access): void;
  countRead?(counter: Counter, access: Access): void;
  /** An access that fails, or that reaches no declared register. */
  stray?(step: Step | Access): void;
  /** A counter's control is about to change. */
  changing?(counter: Counter, next: Selection, access: Access): void;
  /** A count is about to be written or reset. */
  loading?(counter: Counter, value: bigint, access: Access): void;
  /** The software has just enabled a counter, or given it another event. */
  started?(stint: Stint): void;
  /** The set-up of a counter is over, for now: the software waits, reads it, stops it or ends. */
  measuring?(stint: Stint): void;
  stopped?(stint: Stint, access: Access): void;
  changed?(change: Change): void;
  /** The software is about to wait. */
  waiting?(): void;
  interrupt?(cpu: number): void;
  query?(query: Query): void;
  /** The traffic is over, if only because the file was cut short. */
  end?(isCut: boolean): void;
  /** The run is over, and was seen from its start. */
  exit?(): void;
}

/** What one finding says otherwise than its rule. */
export interface Particulars {
  readonly severity?: Severity;
  readonly effect?: string;
  readonly fix?: string;
}

export interface RuleContext {
  readonly shadow: Shadow;
  readonly report: (at: Step | Access, message: string, particulars?: Particulars) => void;
  /** Whether an earlier rule has already found fault with this step. */
  readonly isBlamed: (step: Step) => boolean;
}

export interface Rule {
  /** Stable: users' scripts match on it. */
  readonly name: string;
  /** The gravest that it reports. */
  readonly severity: Severity;
  readonly summary: string;
  /** What the hardware will do. */
  readonly effect: string;
  readonly fix: string;
  /** When it reports less than its severity, and what it lets pass. */
  readonly leniency?: string;
  /** Called for each run, so that what it remembers is that run's. That must be bounded by the size of the machine. */
  watch(context: RuleContext): Hooks;
}

export const NOTE: Particulars = { severity: 'note' };
export const WARNING: Particulars = { severity: 'warning' };

export const noteIf = (isMild: boolean): Particulars => (isMild ? NOTE : {});

import type { Query } from '../../pmu/bus/traffic';
import type { Severity } from './finding';
import type { EnabledPeriod, RegisterAccess, ShadowCounter, ShadowRegister, TraceStep } from './shadow/state';
import type { DecodedControl } from './shadow/decoded-control';
import type { Shadow } from './shadow/shadow';

/** A change to a register that the software did not make. */
export interface UnexpectedChange {
  readonly register: ShadowRegister;
  readonly bits: bigint;
  /** Another owner's write, the software's read that shows it, or its read of a count that the model knows is affected. */
  readonly access: RegisterAccess;
}

/** The moments that a rule can watch. Accesses are the software's own, and come before the shadow takes them in. */
export interface Hooks {
  /** A write to a declared register, even one that fails. */
  write?(access: RegisterAccess): void;
  /** A read of a declared register that is no count. */
  read?(access: RegisterAccess): void;
  countRead?(counter: ShadowCounter, access: RegisterAccess): void;
  /** An access that fails, or that reaches no declared register. */
  failedOrUnknown?(step: TraceStep | RegisterAccess): void;
  /** A counter's control is about to change. */
  changing?(counter: ShadowCounter, next: DecodedControl, access: RegisterAccess): void;
  /** A count is about to be written or reset. */
  loading?(counter: ShadowCounter, value: bigint, access: RegisterAccess): void;
  /** The software has just enabled a counter, or given it another event. */
  started?(enabled: EnabledPeriod): void;
  /** The set-up of a counter is over, for now: the software waits, reads it, stops it or ends. */
  measuring?(enabled: EnabledPeriod): void;
  stopped?(enabled: EnabledPeriod, access: RegisterAccess): void;
  changed?(change: UnexpectedChange): void;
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
export interface FindingOverrides {
  readonly severity?: Severity;
  readonly effect?: string;
  readonly fix?: string;
}

export interface RuleContext {
  readonly shadow: Shadow;
  readonly report: (at: TraceStep | RegisterAccess, message: string, overrides?: FindingOverrides) => void;
  /** Whether an earlier rule has already found fault with this step. */
  readonly hasFinding: (step: TraceStep) => boolean;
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

export const NOTE: FindingOverrides = { severity: 'note' };
export const WARNING: FindingOverrides = { severity: 'warning' };

export const noteIf = (isHarmless: boolean): FindingOverrides => (isHarmless ? NOTE : {});

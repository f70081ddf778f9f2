import type { Query } from '../../pmu/bus/traffic';
import type { Severity } from './finding';
import type { EnabledPeriod, RegisterAccess, ShadowCounter, ShadowRegister, TraceStep } from './shadow/state';
import type { DecodedControl } from './shadow/decoded-control';
import type { Shadow } from './shadow/shadow';

/** A change to a register that the software did not make. */
export interface UnexpectedChange {
  readonly register: ShadowRegister;
  readonly bits: bigint;
  /** The access that revealed the change: another owner's write, or the software's read of the register or count. */
  readonly access: RegisterAccess;
}

/**
 * The moments that a rule can watch. Only the software's own accesses reach the hooks, and each access does so
 * before the shadow is updated, so a hook sees the state that the access is about to change.
 */
export interface Hooks {
  /** A write to a declared register, even one that fails. */
  write?(access: RegisterAccess): void;
  /** A read of a declared register other than a count. */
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
  /** A counter's set-up is complete, because the software now waits, reads the counter, stops it or ends. */
  measuring?(enabled: EnabledPeriod): void;
  stopped?(enabled: EnabledPeriod, access: RegisterAccess): void;
  changed?(change: UnexpectedChange): void;
  /** The software is about to wait. */
  waiting?(): void;
  interrupt?(cpu: number): void;
  query?(query: Query): void;
  /** The traffic has ended, possibly because the file was cut short. */
  end?(isCut: boolean): void;
  /** The run has ended, and the traffic covered all of it. */
  exit?(): void;
}

/** What one finding says in place of its rule's defaults. */
export interface FindingOverrides {
  readonly severity?: Severity;
  readonly effect?: string;
  readonly fix?: string;
}

/** The access that a finding is about, or just a line. */
export type FindingPlace = RegisterAccess | TraceStep | Pick<TraceStep, 'line'>;

export interface RuleContext {
  readonly shadow: Shadow;
  readonly report: (at: FindingPlace, message: string, overrides?: FindingOverrides) => void;
  /** Whether an earlier rule has reported an error or a warning for this step. */
  readonly hasFinding: (step: TraceStep) => boolean;
}

export interface Rule {
  /** Stable: users' scripts match on it. */
  readonly name: string;
  /** The highest severity that the rule reports. */
  readonly severity: Severity;
  readonly summary: string;
  /** What the hardware will do. */
  readonly effect: string;
  readonly fix: string;
  /** The cases that get a lower severity, or no finding. */
  readonly leniency?: string;
  /** Called once for each run. What the hooks remember must be bounded by the size of the machine, not of the trace. */
  watch(context: RuleContext): Hooks;
}

export const NOTE: FindingOverrides = { severity: 'note' };
export const WARNING: FindingOverrides = { severity: 'warning' };

export const noteIf = (isHarmless: boolean): FindingOverrides => (isHarmless ? NOTE : {});

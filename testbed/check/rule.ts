import type { Severity } from './finding';

export interface Rule {
  /** Stable: users' scripts match on it. */
  readonly name: string;
  /** The gravest that it reports. */
  readonly severity: Severity;
  readonly summary: string;
}

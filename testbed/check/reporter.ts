import { cached } from '../../base/collections';
import type { Finding, Severity } from './finding';
import type { FindingOverrides, Rule } from './rule';
import type { RegisterAccess, TraceStep } from './shadow/state';

/** The limits for each rule. Without them, a mistake in a loop would be reported millions of times. */
const MOST_FINDINGS: Readonly<Record<Severity, number>> = { error: 100, warning: 100, note: 5 };

type Place = Pick<TraceStep, 'line'> | RegisterAccess;

interface RuleCount {
  /** The line and register of each finding that was reported. */
  readonly reported: Set<string>;
  omitted: number;
  lastLine: number;
}

/** Emits at most one finding for each rule, line and register, so that a `wrmsr -a` is reported once. */
export class Reporter {
  private readonly tallies = new Map<Rule, Map<Severity, RuleCount>>();
  private lastFailing: Place | undefined;

  constructor(private readonly emit: (finding: Finding) => void) {}

  report(rule: Rule, at: Place, message: string, overrides: FindingOverrides = {}, decoded?: () => string): void {
    const { severity = rule.severity, effect = rule.effect, fix = rule.fix } = overrides;
    const { line } = at;
    if (severity !== 'note') this.lastFailing = at;
    const bySeverity = cached(this.tallies, rule, () => new Map<Severity, RuleCount>());
    const tally = cached(bySeverity, severity, () => ({ reported: new Set<string>(), omitted: 0, lastLine: 0 }));
    const key = `${line} ${'def' in at ? at.def.name : ''}`;
    if (tally.reported.has(key)) return;
    if (tally.reported.size < MOST_FINDINGS[severity]) {
      tally.reported.add(key);
      this.emit({ rule: rule.name, severity, line, message, register: decoded?.(), effect, fix });
    } else if (line !== tally.lastLine) {
      tally.omitted++;
      tally.lastLine = line;
    }
  }

  hasFinding(step: TraceStep): boolean {
    return step === this.lastFailing;
  }

  /** Emits a closing finding for each rule that went over its limit. */
  close(): void {
    for (const [{ name, effect, fix }, bySeverity] of this.tallies) {
      for (const [severity, { omitted, lastLine: line }] of bySeverity) {
        const message = `${omitted} more of this kind, the last of them here`;
        if (omitted > 0) this.emit({ rule: name, severity, line, message, effect, fix, omitted });
      }
    }
    this.tallies.clear();
  }
}

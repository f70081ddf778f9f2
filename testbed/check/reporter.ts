import { cached } from '../../base/collections';
import type { Finding, Severity } from './finding';
import type { Particulars, Rule } from './rule';
import type { Access, Step } from './shadow/register';

/** For each rule. A mistake in a loop would otherwise be reported millions of times. */
const MOST_FINDINGS: Readonly<Record<Severity, number>> = { error: 100, warning: 100, note: 5 };

type Place = Pick<Step, 'line'> | Access;

interface Tally {
  /** The lines and registers of those that were reported. */
  readonly reported: Set<string>;
  omitted: number;
  lastLine: number;
}

/** Passes findings on: one for each rule, line and register, so that `wrmsr -a` gets one, and only so many. */
export class Reporter {
  private readonly tallies = new Map<Rule, Map<Severity, Tally>>();
  private blamedStep: Place | undefined;

  constructor(private readonly emit: (finding: Finding) => void) {}

  report(rule: Rule, at: Place, message: string, particulars: Particulars = {}, decoded?: () => string): void {
    const { severity = rule.severity, effect = rule.effect, fix = rule.fix } = particulars;
    const { line } = at;
    if (severity !== 'note') this.blamedStep = at;
    const bySeverity = cached(this.tallies, rule, () => new Map<Severity, Tally>());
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

  isBlamed(step: Step): boolean {
    return step === this.blamedStep;
  }

  /** Says how many findings of each rule were left out. */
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

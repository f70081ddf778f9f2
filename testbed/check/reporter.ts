import { cached } from '../../base/collections';
import type { Finding, Severity } from './finding';
import type { FindingOverrides, FindingPlace, Rule } from './rule';
import type { TraceStep } from './shadow/state';

/** The most different findings of each rule, which bounds the checker's memory. */
const MOST_FINDINGS: Readonly<Record<Severity, number>> = { error: 100, warning: 100, note: 5 };

/** How many lines are remembered, to count a line only once however many CPUs it reaches. */
const MOST_LINES = 4096;

interface RuleFindings {
  /** By `mistakeKey`. A repeat updates the finding that was emitted. */
  readonly emitted: Map<string, { -readonly [Key in keyof Finding]: Finding[Key] }>;
  readonly lines: Set<string>;
  omitted: number;
  lastLine: number;
}

/** Equal for findings that differ only in their numbers, such as a CPU or a box, and that write the same value. */
function mistakeKey(at: FindingPlace, message: string): string {
  const wording = message.replace(/0x[\da-f]+|\d+/g, '#');
  if (!('transfer' in at)) return wording;
  const { transfer } = at;
  const value = transfer.kind === 'write' && !('def' in at && at.register.counter) ? transfer.value : '';
  return `${wording} ${value ?? ''} ${!('def' in at) && 'address' in transfer ? transfer.address : ''}`;
}

/** Emits each mistake once, counts its repeats, and limits the number of findings of each rule. */
export class Reporter {
  private readonly byRule = new Map<Rule, Map<Severity, RuleFindings>>();
  private lastFailing: FindingPlace | undefined;

  constructor(private readonly emit: (finding: Finding) => void) {}

  report(
    rule: Rule,
    at: FindingPlace,
    message: string,
    overrides: FindingOverrides = {},
    decoded?: () => string,
  ): void {
    const { severity = rule.severity, effect = rule.effect, fix = rule.fix } = overrides;
    const { line } = at;
    const origin = 'transfer' in at ? at.transfer.origin : undefined;
    if (severity !== 'note') this.lastFailing = at;
    const bySeverity = cached(this.byRule, rule, () => new Map<Severity, RuleFindings>());
    const own = cached(bySeverity, severity, (): RuleFindings => ({
      emitted: new Map(),
      lines: new Set<string>(),
      omitted: 0,
      lastLine: 0,
    }));
    const lineKey = `${line} ${'def' in at ? at.def.name : 'transfer' in at ? '' : message}`;
    if (own.lines.has(lineKey)) return;
    if (own.lines.size === MOST_LINES) own.lines.clear();
    own.lines.add(lineKey);
    const key = mistakeKey(at, message);
    const first = own.emitted.get(key);
    if (first) {
      first.repeats = (first.repeats ?? 1) + 1;
      // A rule that holds findings back may make the earliest one last.
      if (line < first.line) Object.assign(first, { line, origin, message, register: decoded?.(), effect, fix });
    } else if (own.emitted.size < MOST_FINDINGS[severity]) {
      const finding = { rule: rule.name, severity, line, origin, message, register: decoded?.(), effect, fix };
      own.emitted.set(key, finding);
      this.emit(finding);
    } else if (line !== own.lastLine) {
      own.omitted++;
      own.lastLine = line;
    }
  }

  hasFinding(step: TraceStep): boolean {
    return step === this.lastFailing;
  }

  /** Emits a closing finding for each rule that went over its limit. */
  close(): void {
    for (const [{ name, effect, fix }, bySeverity] of this.byRule) {
      for (const [severity, { omitted, lastLine: line }] of bySeverity) {
        const message = `${omitted} more of this kind, the last of them here`;
        if (omitted > 0) this.emit({ rule: name, severity, line, message, effect, fix, omitted });
      }
    }
    this.byRule.clear();
  }
}

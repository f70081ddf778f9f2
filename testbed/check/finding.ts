import { plural } from '../../base/numbers';
import { escapedWord, isPrintable } from '../../base/shell-word';
import type { AccessOrigin } from '../../pmu/bus/traffic';

/** An error gives a wrong count or harms the machine, a warning may do so, and a note is harmless. */
export type Severity = 'error' | 'warning' | 'note';

export interface Finding {
  readonly rule: string;
  readonly severity: Severity;
  /** The line of the script or trace. On a live machine, the access's number, from 1. */
  readonly line: number;
  /** Only under `exec` and `boot`, and in their traces: the command or the function that made the access. */
  readonly origin?: AccessOrigin;
  /** What is wrong. */
  readonly message: string;
  /** The register and its value, decoded. */
  readonly register?: string;
  /** What the hardware will do. */
  readonly effect: string;
  readonly fix: string;
  /** Only if the same mistake occurs more than once: how often in all. The finding describes the first time. */
  readonly repeats?: number;
  /** Only on a rule's closing finding: how many further findings were not reported. */
  readonly omitted?: number;
}

/** Errors and warnings fail a check. */
export const isFailure = ({ severity }: Finding): boolean => severity !== 'note';

/** Sorts findings. They are not made in order, because a rule may wait to see what follows. */
export const byLine = (a: Finding, b: Finding): number => a.line - b.line;

/** `2 errors, 1 note` */
export function summaryOf(findings: readonly Finding[]): string {
  const counts = (['error', 'warning', 'note'] as const).flatMap((severity) => {
    const count = findings.reduce((sum, each) => sum + (each.severity === severity ? (each.omitted ?? 1) : 0), 0);
    return count === 0 ? [] : [plural(count, severity)];
  });
  return counts.length === 0 ? 'no findings' : counts.join(', ');
}

const shown = (text: string): string => (isPrintable(text) ? text : escapedWord(text));

/** `loop.sh:9`, if a bash script made the access. */
export const scriptLineOf = ({ file, line }: Partial<AccessOrigin> = {}): string | undefined =>
  file === undefined ? undefined : `${shown(file)}:${line ?? 0}`;

/**
 * Formats a finding like a compiler's diagnostic. Without a `file`, its place is the line of the script that made the
 * access, or else the access's number.
 */
export function formatFinding(finding: Finding, file?: string): string {
  const { rule, severity, line, origin, message, register, effect, fix, omitted, repeats } = finding;
  const script = scriptLineOf(origin);
  const heading = `${file === undefined ? (script ?? `access ${line}`) : `${file}:${line}`}: ${severity}: ${message} [${rule}]`;
  if (omitted !== undefined) return heading;
  const source = [
    ...(file !== undefined && script !== undefined ? [`    script:   ${script}`] : []),
    ...(origin?.command === undefined ? [] : [`    command:  ${shown(origin.command)}`]),
    ...(origin?.function === undefined ? [] : [`    function: ${shown(origin.function)}`]),
  ];
  const decoded = register === undefined ? [] : [`    register: ${register}`];
  const repeated = repeats === undefined ? [] : [`    repeats:  ${repeats} times in all, of which this is the first`];
  return [heading, ...source, ...repeated, ...decoded, `    hardware: ${effect}`, `    fix:      ${fix}`].join('\n');
}

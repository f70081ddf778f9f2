// What `check`, `exec --check` and `boot --check` share: when findings fail a run, and the closing line about what was covered.

import { Option } from 'commander';
import { InputError } from '../base/input/input-error';
import type { SimulatedMachine } from '../sim';
import { type CheckCoverage, checkedNothing, describeCoverage } from '../testbed/check/coverage';
import { byLine, type Finding, formatFinding, isFailure, summaryOf } from '../testbed/check/finding';
import { watch } from '../testbed/check/watch';
import { jsonLine } from './format';
import { type Invocation, resultsFile } from './invocation';
import type { CommonOptions } from './options';

const FAILS = {
  error: ({ severity }: Finding) => severity === 'error',
  warning: isFailure,
  never: () => false,
};

export interface FindingOptions extends CommonOptions {
  readonly ignore?: string[];
  readonly failOn?: keyof typeof FAILS;
}

export const checkOption = (): Option =>
  new Option(
    '--check',
    "print the checker's findings at the end; an error or a warning turns an exit status of 0 into 1",
  );

export const failOnOption = (): Option =>
  new Option('--fail-on <severity>', 'the lowest severity that makes the exit status 1 (default: warning)').choices(
    Object.keys(FAILS),
  );

export const hasFailed = (findings: readonly Finding[], { failOn = 'warning' }: FindingOptions): boolean =>
  findings.some(FAILS[failOn]);

export function printCoverage(coverage: CheckCoverage, { out, err }: Invocation, advice = ''): void {
  out.flush();
  err.line(`pmulab: ${describeCoverage(coverage)}${advice}`);
}

/** For a command that runs the checker only with `--check`. */
export function refuseUnusedCheckOptions({
  check,
  output,
  json,
  ignore,
  failOn,
}: FindingOptions & { check?: boolean }): void {
  const unused = output !== undefined ? '-o' : json ? '-j' : ignore ? '--ignore' : failOn && '--fail-on';
  if (unused && !check) throw new InputError(`${unused} is for the findings of --check, which is not given`);
}

/** Starts the checker. The returned function prints the result, and turns an exit status of 0 into 1 on a failure. */
export function startCheck(machine: SimulatedMachine, options: FindingOptions, invocation: Invocation): () => void {
  const { output, json, ignore, failOn } = options;
  const file = resultsFile(options, invocation);
  const checker = watch(machine, { ignore });
  return () => {
    const findings = checker.end().toSorted(byLine);
    const results = file ?? (output === '-' ? invocation.out : invocation.err);
    for (const finding of findings) results.line(json ? jsonLine(finding) : formatFinding(finding));
    if (!json && findings.length > 0) results.line(summaryOf(findings));
    file?.commit();
    const coverage = checker.coverage();
    const advice = coverage.perfWrites > 0 ? ' (with --no-perf, most tools program the registers themselves)' : '';
    printCoverage(coverage, invocation, advice);
    if (hasFailed(findings, options) || (checkedNothing(coverage) && failOn !== 'never')) invocation.status ||= 1;
  };
}

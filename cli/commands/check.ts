import type { Command } from 'commander';
import { InputError } from '../../base/input/input-error';
import { parseInteger, registerValue } from '../../base/numbers';
import { displayName } from '../../base/input/text-file';
import { checkInput } from '../../testbed/check/check-input';
import type { CheckCoverage } from '../../testbed/check/coverage';
import { byLine, type Finding, formatFinding, summaryOf } from '../../testbed/check/finding';
import { failOnOption, type FindingOptions, hasFailed, printCoverage } from '../checking';
import { execAdvice } from '../exec-advice';
import { jsonLine } from '../format';
import { type Invocation, withOutput } from '../invocation';
import {
  addCommand,
  faultOption,
  ignoreOption,
  parsedOption,
  refuseOptions,
  repeatedOption,
  traceOption,
} from '../options';
import type { Output } from '../output';
import { protectInputs } from '../overwriting';
import { withHostSimulated } from '../machine-option';
import { machineFrom, warningsTo } from '../simulation';

interface Options extends FindingOptions {
  readonly event?: string[];
  readonly period?: bigint;
  readonly excerpt?: boolean;
}

function parsePeriod(text: string): bigint {
  const period = registerValue(parseInteger(text), 64);
  if (period === 0n) throw new InputError('the period must be at least 1');
  return period;
}

function check(path: string, options: Options, output: Output, invocation: Invocation): CheckCoverage {
  const { machine, event: events, period, excerpt, ignore, eventsFile: eventsFiles } = options;
  // The checker limits the number of findings, so it is safe to collect and sort them.
  const findings: Finding[] = [];
  let coverage: CheckCoverage;
  try {
    coverage = checkInput(
      path,
      (finding) => findings.push(finding),
      { machine, events, period, excerpt, ignore, eventsFiles },
      {
        warn: warningsTo(invocation),
        machineFor: (declared) => machineFrom({ ...declared, ...options }, invocation),
        execAdvice: (interpreter, declared) =>
          execAdvice(path, interpreter, { ...declared, ...options }, { check: true }),
        onTrace({ name }) {
          refuseOptions(options, ['workload', 'seed', 'fault', 'trace'], `is for a script, and ${name} is a trace`);
        },
      },
    );
  } finally {
    if (hasFailed(findings, options)) invocation.status = 1;
    for (const finding of findings.sort(byLine))
      output.line(options.json ? jsonLine(finding) : formatFinding(finding, displayName(path)));
  }
  if (!options.json) output.line(summaryOf(findings));
  return coverage;
}

export function define(program: Command, invocation: Invocation): void {
  addCommand(
    program,
    'check',
    'Find the mistakes in a register script or trace',
    'check --machine skylake-sp fixtures/scripts/skylake-sp-polling.sh',
  )
    .argument(
      '<file>',
      "a script, a trace from --trace, a log of Linux's msr tracepoints or of LIKWID's -V 3; '-' reads standard input",
    )
    .addOption(faultOption())
    .addOption(traceOption())
    .addOption(repeatedOption('-e, --event <events>', 'the events that the traced software was meant to count'))
    .addOption(parsedOption('--period <n>', 'the sampling period that it was meant to use', parsePeriod))
    .addOption(failOnOption())
    .addOption(ignoreOption())
    .option('--excerpt', 'the file covers only part of a run, so assume nothing about what came before or after')
    .action((path: string, options: Options) => {
      protectInputs(options, path);
      const coverage = withOutput(options, invocation, (output) =>
        check(path, withHostSimulated(options), output, invocation),
      );
      printCoverage(coverage, invocation);
    });
}

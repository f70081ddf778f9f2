import type { Command } from 'commander';
import { InputError } from '../../pmu/base/input-error';
import { parseInteger, registerValue } from '../../pmu/base/numbers';
import { displayName } from '../../pmu/base/text-file';
import { checkScript, checkTrace } from '../../testbed/check/check-input';
import { type Finding, formatFinding, isFailure, summaryOf } from '../../testbed/check/finding';
import { isCutOff } from '../../testbed/trace/line-errors';
import { openInput } from '../../testbed/trace/read-trace';
import { jsonLine } from '../format';
import {
  addCommand,
  type CommonOptions,
  faultOption,
  type Invocation,
  parsedOption,
  repeatedOption,
  traceOption,
  withOutput,
} from '../options';
import type { Output } from '../output';
import { refuseOverwriting } from '../overwriting';
import { machineFrom, warningsTo } from '../simulation';

interface Options extends CommonOptions {
  readonly event?: string[];
  readonly period?: bigint;
  readonly ignore?: string[];
  readonly excerpt?: boolean;
}

function parsePeriod(text: string): bigint {
  const period = registerValue(parseInteger(text), 64);
  if (period === 0n) throw new InputError('a period is 1 event at least');
  return period;
}

function find(path: string, options: Options, invocation: Invocation, report: (finding: Finding) => void): void {
  const { machine, event: events, period, excerpt, eventsFile: eventsFiles } = options;
  const chosen = { events, period, excerpt, ignore: options.ignore?.flatMap((list) => list.split(',')) };
  let isCut = false;
  const warn = (message: string): void => {
    isCut ||= isCutOff(message);
    warningsTo(invocation)(message);
  };
  const input = openInput(path, warn, machine);
  if (input.format === 'script')
    return checkScript(input, machineFrom({ ...input.options, ...options }, invocation), report, chosen);
  for (const flag of ['fault', 'trace'] as const)
    if (options[flag] !== undefined) throw new InputError(`--${flag} is for a script, and ${input.name} is a trace`);
  checkTrace(input, report, { ...chosen, machine, eventsFiles }, () => isCut);
}

function check(path: string, options: Options, output: Output, invocation: Invocation): void {
  // The checker reports only so many, and some only once it has seen what follows them.
  const findings: Finding[] = [];
  try {
    find(path, options, invocation, (finding) => findings.push(finding));
  } finally {
    if (findings.some(isFailure)) invocation.status = 1;
    for (const finding of findings.sort((a, b) => a.line - b.line))
      output.line(options.json ? jsonLine(finding) : formatFinding(finding, displayName(path)));
  }
  if (!options.json) output.line(summaryOf(findings));
}

export function define(program: Command, invocation: Invocation): void {
  addCommand(
    program,
    'check',
    'Name the mistakes in a register script or trace',
    'check --machine skylake-sp fixtures/scripts/skylake-sp-polling.sh',
  )
    .argument(
      '<file>',
      "a script, a trace from --trace, a log of Linux's msr tracepoints or of LIKWID's -V 3; '-' reads standard input",
    )
    .addOption(faultOption())
    .addOption(traceOption())
    .addOption(repeatedOption('-e, --event <events>', 'what the software was asked to count'))
    .addOption(parsedOption('--period <n>', 'the sampling period that it was asked for', parsePeriod))
    .addOption(repeatedOption('--ignore <rules>', "leave these rules out ('pmulab list rules')"))
    .option('--excerpt', 'the file is a part of a run: blame nothing on what came before or after it')
    .action((path: string, options: Options) => {
      refuseOverwriting('-o', options.output, [path, options.machine, options.workload]);
      refuseOverwriting('--trace', options.trace, [path]);
      withOutput(options, invocation, (output) => check(path, options, output, invocation));
    });
}

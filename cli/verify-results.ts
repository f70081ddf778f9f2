// The result of `verify`, as text or as JSON.
import { plural, withCommas } from '../base/numbers';
import { shellWord } from '../base/shell-word';
import { toJson } from '../testbed/trace/header';
import type { Report } from '../testbed/verify/campaign';
import type { CommandFailure, CommandReport } from '../testbed/verify/command/options';
import { asComments, type Failure, optionsOf } from '../testbed/verify/failure';
import type { CampaignSummary } from '../testbed/verify/summary';
import { printable } from './format';
import type { CommonOptions } from './options';

/** The options that a result mentions. */
export interface ResultOptions extends Omit<CommonOptions, 'machine'> {
  readonly machine?: string[];
  readonly driver?: string;
  readonly shard?: [number, number];
  readonly case?: number;
  readonly timeout?: string;
}

export type AnyReport = Report | CommandReport;

const commandLine = (...words: string[]): string => ['pmulab', ...words].map(shellWord).join(' ');

/** A case depends on the seed and on every option that narrows the campaign, but not on `--runs` or `--shard`. */
function replayCommand(
  { driver, machine = [], fault = [], workload, seed = 1n, timeout }: ResultOptions,
  failure: Failure,
): string {
  const each = (flag: string, values: readonly (string | undefined)[]): string[] =>
    values.flatMap((value) => (value === undefined ? [] : [flag, value]));
  return commandLine(
    'verify',
    ...each('--driver', [driver]),
    ...each('--machine', machine),
    ...each('--fault', fault),
    ...each('--workload', [workload]),
    ...each('--timeout', [timeout]),
    ...['--seed', String(seed), '--case', String(failure.case)],
  );
}

export function coverageOf({ passed, declined, machines, faults, failure }: AnyReport): string {
  const cases = `${plural(passed, 'case')}${failure ? ' before that one' : ''}`;
  const where = `${plural(Object.keys(machines).length, 'machine')}, with ${plural(Object.keys(faults).length, 'kind')} of fault`;
  return `checked ${cases} on ${where}; ${withCommas(passed - declined)} gave a count for every event`;
}

function passedText(report: CampaignSummary, { seed = 1n, shard, case: only }: ResultOptions): string[] {
  const { passed, counted, estimated, declined, cutShort, machines, faults } = report;
  const row = (count: number, what: string): string[] =>
    count === 0
      ? []
      : [`${withCommas(count).padStart(8)}  ${((100 * count) / passed).toFixed(0).padStart(3)}%  ${what}`];
  const kinds = plural(Object.keys(faults).length, 'kind');
  const where = `${plural(Object.keys(machines).length, 'machine')}, with ${kinds} of fault`;
  return [
    `${plural(passed, 'case')} passed on ${where} (seed ${seed}${shard ? `, shard ${shard.join('/')}` : ''}${only ? `, case ${only}` : ''})`,
    ...row(counted, 'counted exactly'),
    ...row(estimated, 'estimated, and marked as estimates'),
    ...row(declined, 'not measured, with a reason'),
    ...row(cutShort, 'of all cases were cut short, because they had too many timers or interrupts'),
  ];
}

/** Everything but the script is a comment, so that `run` and `check` accept the whole output. */
function failedText(failure: Failure, options: ResultOptions): string[] {
  const file = options.output === undefined || options.output === '-' ? 'FILE' : options.output;
  const text = [
    `FAILED: ${failure.property} (seed ${options.seed ?? 1n}, case ${failure.case})`,
    failure.message,
    '',
    `Replay the case:   ${replayCommand(options, failure)}`,
    `Run this script:   ${commandLine('run', ...optionsOf(failure.scenario).flat(), file.replace(/^-/, './-'))}`,
    "Find its mistakes: the same command, with 'check' in place of 'run'",
    '',
  ];
  return [...asComments(text.join('\n')), failure.script];
}

function shown(stream: string, text: string): string[] {
  const lines = text.trimEnd().split(/\r?\n/);
  return text.trim() === '' ? [] : ['', `On ${stream}, it printed:`, ...lines.map((line) => `  | ${line}`)];
}

function commandFailedText(failure: CommandFailure, { seed = 1n }: ResultOptions): string[] {
  const { property, message, status, stdout, stderr, replay } = failure;
  const printed = [...shown('standard output', stdout), ...shown('standard error', stderr)];
  return [
    `FAILED: ${property} (seed ${seed}, case ${failure.case})`,
    ...message.split('\n'),
    '',
    `The program ${status === undefined ? 'was killed' : `exited with status ${status}`}${printed.length > 0 ? '.' : ', and printed nothing.'}`,
    ...printed,
    '',
    'Replay the run:',
    `  ${replay}`,
  ].map(printable);
}

export function reportAsText(report: AnyReport, options: ResultOptions): string {
  const { failure } = report;
  if (!failure) return passedText(report, options).join('\n');
  return ('script' in failure ? failedText(failure, options) : commandFailedText(failure, options)).join('\n');
}

export function reportAsJson({ failure, cutShort, ...totals }: AnyReport, options: ResultOptions): string {
  const { seed = 1n, shard } = options;
  const record = {
    result: failure ? 'failed' : 'passed',
    seed,
    shard: shard?.join('/'),
    ...totals,
    'cut-short': cutShort,
    ...failure,
    ...(failure && 'script' in failure && { replay: replayCommand(options, failure) }),
  };
  return toJson(record);
}

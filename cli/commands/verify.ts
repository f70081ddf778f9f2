import { isatty } from 'node:tty';
import { Presets, SingleBar } from 'cli-progress';
import type { Command } from 'commander';
import { parsePositiveDurationNs } from '../../base/duration';
import { InputError, quote } from '../../base/input/input-error';
import { parsePositive, plural, withCommas } from '../../base/numbers';
import { displayName } from '../../base/input/text-file';
import { shellWord } from '../../base/shell-word';
import { DEFAULT_RUNS, DEFAULT_TIMEOUT, type Report, verifyDriver } from '../../testbed/verify/campaign';
import { asComments, type Failure, optionsOf } from '../../testbed/verify/failure';
import { loadAdapter } from '../../testbed/verify/load-adapter';
import { pmulabDriver } from '../../testbed/verify/own-driver';
import { toJson } from '../../testbed/trace/header';
import { type Invocation, withOutput } from '../invocation';
import { addCommand, type CommonOptions, parsedOption, refuseOptions, repeatedOption } from '../options';
import { protectInputs } from '../overwriting';

interface Options extends Omit<CommonOptions, 'machine'> {
  readonly machine?: string[];
  readonly driver?: string;
  readonly runs?: number;
  readonly shard?: [number, number];
  readonly case?: number;
  readonly timeout?: string;
}

function parseShard(text: string): [number, number] {
  const [index = 0, count = 0] = /^\s*(\d{1,15})\s*\/\s*(\d{1,15})\s*$/.exec(text)?.slice(1).map(Number) ?? [];
  if (index >= 1 && index <= count) return [index, count];
  throw new InputError(`${quote(text)} is not I/N with I from 1 to N, such as 1/4`);
}

const commandLine = (...words: string[]): string => ['pmulab', ...words].map(shellWord).join(' ');

/** A case depends on the seed and on every option that narrows the campaign, but not on `--runs` or `--shard`. */
function replayCommand(
  { driver, machine = [], fault = [], workload, seed = 1n, timeout }: Options,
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

function coverageOf({ passed, declined, machines, faults, failure }: Report): string {
  const cases = `${plural(passed, 'case')}${failure ? ' before that one' : ''}`;
  const where = `${plural(Object.keys(machines).length, 'machine')}, with ${plural(Object.keys(faults).length, 'kind')} of fault`;
  return `checked ${cases} on ${where}; ${withCommas(passed - declined)} gave a count for every event`;
}

function passedText(report: Report, { seed = 1n, shard, case: only }: Options): string[] {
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
function failedText(failure: Failure, options: Options): string[] {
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

function asJson({ failure, cutShort, ...totals }: Report, options: Options): string {
  const { seed = 1n, shard } = options;
  const record = {
    result: failure ? 'failed' : 'passed',
    seed,
    shard: shard?.join('/'),
    ...totals,
    'cut-short': cutShort,
    ...(failure && { ...failure, replay: replayCommand(options, failure) }),
  };
  return toJson(record);
}

/** Shows a progress bar on standard error, if that is a terminal. */
function withProgress<T>(work: (onProgress?: (done: number, total: number) => void) => T): T {
  if (!isatty(2)) return work();
  const format = '{bar} {value}/{total} cases, {eta_formatted} left';
  // Line wrapping is left alone, since nothing would switch it on again after Ctrl-C.
  const bar = new SingleBar({ format, clearOnComplete: true, linewrap: true, etaBuffer: 200 }, Presets.shades_classic);
  try {
    return work((done, total) => (done === 0 ? bar.start(total, 0) : bar.update(done)));
  } finally {
    bar.stop();
  }
}

async function verify(options: Options, invocation: Invocation): Promise<void> {
  if (options.eventsFile)
    throw new InputError('--events-file: verify uses only the built-in events, or those that the driver lists');
  if (options.case !== undefined) refuseOptions(options, ['runs'], 'has no effect with --case, which runs one case');
  const adapter = options.driver === undefined ? pmulabDriver : await loadAdapter(options.driver);
  protectInputs(options, options.driver, Object.keys(require.cache));
  const { runs, seed, shard, timeout, workload, machine: machines } = options;
  const faults = options.fault?.filter((name) => name.trim().toLowerCase() !== 'none');
  if (faults?.length && faults.length !== options.fault?.length)
    throw new InputError('--fault none cannot be used with a fault');
  withOutput({ output: options.output }, invocation, (output) => {
    const report = withProgress((onProgress) =>
      verifyDriver(adapter, { runs, seed, shard, case: options.case, timeout, machines, faults, workload, onProgress }),
    );
    const { failure } = report;
    if (failure) invocation.status = 1;
    const text = failure ? failedText(failure, options) : passedText(report, options);
    output.line(options.json ? asJson(report, options) : text.join('\n'));
    output.flush();
    const where = output === invocation.out ? '' : `; see ${displayName(options.output ?? '')}`;
    if (failure) invocation.err.line(`pmulab: case ${failure.case} broke ${failure.property}${where}`);
    if (report.passed > 0) invocation.err.line(`pmulab: ${coverageOf(report)}`);
  });
}

/** These common options have other meanings for `verify`, which runs on many machines. */
const MEANINGS: Partial<Record<string, string>> = {
  '--machine': 'test only this preset and random variations of it, or this machine file (repeatable)',
  '--workload': 'test only this workload',
  '--seed': 'seed from which the cases are generated (default: 1)',
};

export function define(program: Command, invocation: Invocation): void {
  const command = addCommand(
    program,
    'verify',
    'Test a driver against the true counts, on random machines and with injected faults',
    'verify --runs 40 --seed 7',
    'verify --driver fixtures/drivers/polling.js',
  )
    .option('--driver <file>', "a CommonJS or ES module that exports your driver's adapter (default: pmulab's driver)")
    .addOption(parsedOption('--runs <n>', `the number of cases (default: ${DEFAULT_RUNS})`, parsePositive))
    .addOption(parsedOption('--shard <i/n>', 'split the cases into n parts, and run only part i (from 1)', parseShard))
    .addOption(
      parsedOption('--case <n>', 'run only the case with this number, to repeat a failure', parsePositive).conflicts(
        'shard',
      ),
    )
    .addOption(repeatedOption('--fault <name>', "inject exactly these faults in every case, or 'none' (repeatable)"))
    .addOption(
      parsedOption(
        '--timeout <time>',
        `real time after which a case counts as a hang (default: ${DEFAULT_TIMEOUT})`,
        (text) => (parsePositiveDurationNs(text), text),
      ),
    )
    .action((options: Options) => invocation.waitFor(verify(options, invocation)));
  for (const option of command.options) {
    option.description = MEANINGS[option.long ?? ''] ?? option.description;
    if (option.long === '--machine') option.argParser((text, earlier?: string[]) => [...(earlier ?? []), text]);
    if (option.long === '--events-file') option.hideHelp();
  }
}

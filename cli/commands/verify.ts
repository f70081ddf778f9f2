import type { Command } from 'commander';
import { parsePositiveDurationNs } from '../../base/duration';
import { InputError, quote } from '../../base/input/input-error';
import { parsePositive } from '../../base/numbers';
import { reportProgress } from '../../base/progress';
import { displayName } from '../../base/input/text-file';
import { isRoot, userFor } from '../../guest/exec/setup/user';
import { AdapterWorker, DEFAULT_RUNS, DEFAULT_TIMEOUT, type VerifyOptions } from '../../testbed/verify/campaign';
import { verifyCommand } from '../../testbed/verify/command/campaign';
import { loadAdapter } from '../../testbed/verify/load-adapter';
import { tuneForCases } from '../../testbed/verify/workers/case-worker';
import { runInPool } from '../../testbed/verify/workers/pool';
import { type Invocation, resultsFile } from '../invocation';
import { addCommand, ignoreOption, listOption, parsedOption, refuseOptions, repeatedOption } from '../options';
import { protectInputs } from '../overwriting';
import { type AnyReport, coverageOf, reportAsJson, reportAsText, type ResultOptions } from '../verify-results';

interface Options extends ResultOptions {
  readonly runs?: number;
  readonly event?: string[];
  readonly maxDuration?: string;
  readonly onlyFaults?: string[];
  readonly skipFaults?: string[];
  readonly ignore?: string[];
  readonly jobs?: number;
  readonly user?: string;
  readonly perf: boolean;
}

function parseShard(text: string): [number, number] {
  const [index = 0, count = 0] = /^\s*(\d{1,15})\s*\/\s*(\d{1,15})\s*$/.exec(text)?.slice(1).map(Number) ?? [];
  if (index >= 1 && index <= count) return [index, count];
  throw new InputError(`${quote(text)} is not I/N with I from 1 to N, such as 1/4`);
}

type Campaign = (options: VerifyOptions) => AnyReport | Promise<AnyReport>;

async function adapterCampaign(options: Options): Promise<Campaign> {
  const why = "is for a program, which follows '--'; an adapter says this itself";
  refuseOptions(options, ['event', 'maxDuration', 'onlyFaults', 'skipFaults', 'ignore'], why);
  refuseOptions(options, ['user'], "is for a program, which follows '--'");
  if (!options.perf) throw new InputError("--no-perf is for a program, which follows '--'");
  const { driver, jobs } = options;
  const adapter = await loadAdapter(driver);
  protectInputs(options, driver, Object.keys(require.cache));
  return ({ onProgress, ...common }) =>
    runInPool(new AdapterWorker(adapter, common), { ...common, driver }, { onProgress, jobs, leastCases: 50 });
}

function commandCampaign(command: readonly string[], options: Options, { err }: Invocation): Campaign {
  refuseOptions(options, ['driver'], 'names an adapter, so it cannot be used with a command');
  const { event: events = [], maxDuration, onlyFaults, skipFaults, ignore: ignoreRules, jobs, user, perf } = options;
  const { name } = userFor(user);
  return (common) => {
    if (isRoot()) err.line(`pmulab: started as root, so the program runs as ${name}, with no privileges`);
    const own = { events, maxDuration, onlyFaults, skipFaults, ignoreRules, jobs, user, perf };
    return verifyCommand(command, { ...common, ...own });
  };
}

async function verify(command: readonly string[], options: Options, invocation: Invocation): Promise<void> {
  if (options.eventsFile)
    throw new InputError('--events-file: verify uses only the built-in events, or those that the driver lists');
  if (options.case !== undefined)
    refuseOptions(options, ['runs', 'jobs'], 'has no effect with --case, which runs one case');
  const campaign = command.length > 0 ? commandCampaign(command, options, invocation) : await adapterCampaign(options);
  const { runs, seed, shard, timeout, workload, machine: machines } = options;
  const faults = options.fault?.filter((name) => name.trim().toLowerCase() !== 'none');
  if (faults?.length && faults.length !== options.fault?.length)
    throw new InputError('--fault none cannot be used with a fault');
  const file = resultsFile(options, invocation);
  tuneForCases();
  const onProgress = (done: number, total: number): void => reportProgress(`running ${total} cases`, done / total);
  const report = await campaign({
    runs,
    seed,
    shard,
    case: options.case,
    timeout,
    machines,
    faults,
    workload,
    onProgress,
  });
  const { failure } = report;
  if (failure) invocation.status = 1;
  const output = file ?? invocation.out;
  output.line((options.json ? reportAsJson : reportAsText)(report, options));
  output.flush();
  file?.commit();
  const where = file ? `; see ${displayName(options.output ?? '')}` : '';
  if (failure) invocation.err.line(`pmulab: case ${failure.case} broke ${failure.property}${where}`);
  if (report.passed > 0) invocation.err.line(`pmulab: ${coverageOf(report)}`);
}

const checkedDuration = (text: string): string => (parsePositiveDurationNs(text), text);

/** These common options have other meanings for `verify`, which runs on many machines. */
const MEANINGS: Partial<Record<string, string>> = {
  '--machine': 'test only this preset and random variations of it, or this machine file (repeatable)',
  '--workload': 'test only this workload',
  '--seed': 'seed from which the cases are generated (default: 1)',
};

export function define(program: Command, invocation: Invocation): void {
  const command = addCommand(
    program.enablePositionalOptions(),
    'verify',
    'Test a driver against the true counts, on random machines and with injected faults',
    'verify --runs 40 --seed 7',
    'verify --driver fixtures/drivers/polling.js',
    'verify --machine zen5 -e instructions -- ./driver {seconds} {cpus}',
  )
    .argument('[command...]', 'a program to test, with the placeholders {seconds} or {ms}, {cpus} and {events}')
    .passThroughOptions()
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
        checkedDuration,
      ),
    )
    .addOption(repeatedOption('-e, --event <events>', 'the events that the program counts, separated by commas'))
    .addOption(
      parsedOption('--max-duration <time>', 'the longest time that {seconds} or {ms} asks for', checkedDuration),
    )
    .addOption(listOption('--only-faults <names>', "draw a program's faults only from these"))
    .addOption(listOption('--skip-faults <names>', 'never draw these faults for a program'))
    .addOption(ignoreOption())
    .addOption(parsedOption('--jobs <n>', 'how many cases run at once (default: one on each CPU)', parsePositive))
    .option('--user <name|uid[:gid]>', 'the user to run the program as, if pmulab is started as root (default: nobody)')
    .option('--no-perf', 'hide perf_event_open from the program')
    .action((words: string[], options: Options) => invocation.waitFor(verify(words, options, invocation)));
  for (const option of command.options) {
    option.description = MEANINGS[option.long ?? ''] ?? option.description;
    if (option.long === '--machine') option.argParser((text, earlier?: string[]) => [...(earlier ?? []), text]);
    if (option.long === '--events-file') option.hideHelp();
  }
}

import type { Command } from 'commander';
import { InputError } from '../../base/input/input-error';
import { exec, refuseOtherPlatforms } from '../../guest/exec/exec';
import { parseParanoid } from '../../guest/kernel/perf/settings';
import { perfSettings } from '../../guest/exec/setup/perf-choice';
import { isRoot, userFor } from '../../guest/exec/setup/user';
import { checkOption, failOnOption, type FindingOptions, refuseUnusedCheckOptions, startCheck } from '../checking';
import type { Invocation } from '../invocation';
import { addCommand, faultOption, ignoreOption, parsedOption, traceOption } from '../options';
import { machineFrom, warningsTo, warnOfUnmodelledCounters } from '../simulation';
import { addTruthOptions, startTruth, type TruthOptions } from '../truth';

interface Options extends FindingOptions, TruthOptions {
  readonly check?: boolean;
  readonly realTime?: boolean;
  readonly user?: string;
  readonly perf: boolean;
  readonly perfParanoid?: number;
}

async function run(command: readonly string[], options: Options, invocation: Invocation): Promise<void> {
  refuseUnusedCheckOptions(options);
  refuseOtherPlatforms();
  const user = userFor(options.user);
  const machine = machineFrom({ ...options, event: undefined, workload: options.workload ?? 'program' }, invocation);
  const endTruth = startTruth(machine, options, invocation);
  const endCheck = options.check ? startCheck(machine, options, invocation) : undefined;
  if (!endCheck) warnOfUnmodelledCounters(machine, invocation);
  if (isRoot()) invocation.err.line(`pmulab: started as root, so the program runs as ${user.name}, with no privileges`);
  invocation.err.flush();
  const warn = warningsTo(invocation);
  invocation.status = await exec(machine, command, {
    user,
    warn,
    onNotStarted: () => (invocation.stoppedBy = new InputError('the program did not start')),
    realTime: options.realTime ?? false,
    ...perfSettings(options),
  });
  endTruth();
  const unfed = machine.program?.unfedWarning();
  if (unfed !== undefined) warn(unfed);
  endCheck?.();
}

export function define(program: Command, invocation: Invocation): void {
  const command = addCommand(
    program.enablePositionalOptions(),
    'exec',
    'Run an unmodified Linux program on a simulated machine',
    'exec --machine skylake-sp --workload stream -- pcm-memory 1 -i=1',
    "exec --machine zen5 --check -- sh -c 'wrmsr 0xc0010200 0x4300c0; sleep 3600; rdmsr -u 0xc0010201'",
  );
  addTruthOptions(command)
    .argument('<command...>', 'the program and its arguments')
    .passThroughOptions()
    .addOption(faultOption())
    .addOption(traceOption())
    .addOption(checkOption())
    .addOption(failOnOption())
    .addOption(ignoreOption())
    .option('--real-time', 'make simulated time follow the real clock, so that sleeps really wait')
    .option('--user <name|uid[:gid]>', 'the user to run the program as, if pmulab is started as root (default: nobody)')
    .option('--no-perf', 'hide perf_event_open, so that tools program the registers themselves')
    .addOption(
      parsedOption(
        '--perf-paranoid <level>',
        'set perf_event_paranoid, and take CAP_PERFMON from the program so that it applies',
        parseParanoid,
      ).conflicts('perf'),
    )
    .action((words: string[], options: Options) => invocation.waitFor(run(words, options, invocation)));
}

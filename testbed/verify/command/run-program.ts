// The `TrialRunner` for a program: it runs one scenario under `exec`.
import { constants } from 'node:os';
import { formatSeconds } from '../../../base/duration';
import { bitAt, larger } from '../../../base/numbers';
import type { Traffic } from '../../../pmu/bus/traffic';
import { watch } from '../../check/watch';
import { type CommandOutcome, type CommandSettings, MOST_OUTPUT_BYTES, runCommand } from '../../exec/run-command';
import { type EnabledStretch, StretchRecorder } from '../../truth/stretches';
import { type Scenario, totalNs } from '../scenario';
import { machineFor, SETTLE_NS } from '../trial/run-trial';
import { lengthNs } from '../trial/spans';
import { ContractViolation, type EventResult, Hang, isScaled, type Trial } from '../trial/trial';
import { TrueCounts } from '../trial/true-counts';
import { type AskedTime, CountingTimes } from './counting-times';
import { commandFor } from './placeholders';
import { hasPerfLines, readResults } from './read-output';
import { StepLimit } from './step-limit';

export interface ProgramSettings extends Pick<CommandSettings, 'user' | 'perf' | 'timeoutMs'> {
  /** The program and its arguments, with their placeholders. */
  readonly command: readonly string[];
  readonly unitNs: bigint | undefined;
  readonly ignoreRules: readonly string[] | undefined;
}

export interface ProgramTrial extends Trial {
  /** The command as it was run. */
  readonly command: readonly string[];
  readonly outcome: CommandOutcome;
  readonly times: CountingTimes;
  /** Whether the kernel's perf subsystem programmed a counter for the program. */
  readonly usedPerf: boolean;
}

const CRASHES = [
  'SIGILL',
  'SIGTRAP',
  'SIGABRT',
  'SIGBUS',
  'SIGFPE',
  'SIGKILL',
  'SIGSEGV',
  'SIGPIPE',
  'SIGALRM',
  'SIGTERM',
  'SIGSYS',
] as const;

/** Throws unless the program ended by itself, and either succeeded or said why not. */
function refuseBadEnd({ status, killedFor, stdout, stderr }: CommandOutcome, timeoutMs: number, nowNs: bigint): void {
  if (killedFor === 'timeout')
    throw new Hang(`the program hangs: it was still running after ${timeoutMs / 1000} s of real time`);
  if (killedFor === 'signal')
    throw new Hang(`the program hangs: it was still running after ${formatSeconds(nowNs)} s of simulated time`);
  if (status === undefined) throw new Hang(`the program printed more than ${MOST_OUTPUT_BYTES >> 20} MiB`);
  const signal = CRASHES.find((name) => status === 128 + constants.signals[name]);
  if (signal) throw new ContractViolation(`the program crashed with ${signal}`);
  if (status !== 0 && (stdout + stderr).trim() === '')
    throw new ContractViolation(`the program exited with status ${status}, and did not say why`);
}

/** With no time in which it counted, any program would agree with the true count of 0. */
function emptyTimeIn(
  times: CountingTimes,
  truth: TrueCounts,
  results: readonly EventResult[],
): ContractViolation | undefined {
  const hasNoTime = ({ event, value }: EventResult): boolean =>
    value === 0n &&
    truth.boxNamesOf(event).length > 0 &&
    truth.boxNamesOf(event).every((box) => lengthNs(times.coverage(event, box).outer) === 0n);
  if (!results.some(hasNoTime)) return undefined;
  return new ContractViolation(
    'the program gave a count, but no simulated time passed while it had a counter enabled. Time passes when it sleeps',
  );
}

/** perf prints a count from a double, which is exact up to 2^53. Gives a shorter time if a true count is near that. */
function timeForPerf(truth: TrueCounts, events: readonly string[], { ns, unitNs }: AskedTime): bigint | undefined {
  const counts = events.map((event) => truth.inBoxes(event, truth.boxNamesOf(event), [{ fromNs: 0n, toNs: ns }]));
  const times = counts.reduce(larger) / bitAt(52);
  return times === 0n || ns === unitNs ? undefined : larger(ns / unitNs / (times + 1n), 1n) * unitNs;
}

/** These faults take effect before any access, because the kernel refuses to open a device under them. */
const SEEN_IN_FILES = ['lockdown', 'allowlist'];

export async function runProgram(
  settings: ProgramSettings,
  scenario: Scenario,
  wasCutShort = false,
): Promise<ProgramTrial> {
  const { unitNs, ignoreRules: ignore, timeoutMs } = settings;
  const { events, cpus } = scenario.request;
  const machine = machineFor(scenario);
  for (const name of SEEN_IN_FILES) if (machine.faults.has(name)) machine.faults.triggered.add(name);
  const asked = unitNs === undefined ? undefined : { ns: totalNs(scenario.operations), unitNs };
  const limit = new StepLimit(machine, asked, wasCutShort ? undefined : scenario.patience);
  const checker = watch(machine, { ignore, events }, { mayOmitEvents: true });
  const [traffic, stretches]: [Traffic[], EnabledStretch[]] = [[], []];
  const recorder = new StretchRecorder(machine, (stretch) => stretches.push(stretch));
  let stoppedWatchdog = false;
  machine.traffic.subscribe((each) => {
    traffic.push(each);
    stoppedWatchdog ||= each.agent === 'nmi-watchdog' && machine.faults.watchdogBit === undefined;
    limit.step();
  });
  const command = commandFor(settings.command, scenario);
  const outcome = await runCommand(machine, command, {
    ...settings,
    signal: limit.stopper.signal,
    onCall: () => limit.step(),
    hasProgressed: () => limit.hasProgressed(),
  });
  const truth = new TrueCounts(machine, cpus);
  const isPerfForm = hasPerfLines(outcome.stdout) || hasPerfLines(outcome.stderr);
  const shorterNs = limit.reachedNs ?? (asked && isPerfForm ? timeForPerf(truth, events, asked) : undefined);
  if (shorterNs !== undefined)
    return runProgram(settings, { ...scenario, operations: [{ kind: 'advance', ns: shorterNs }] }, true);

  recorder.end();
  const endNs = machine.bus.clock.nowNs();
  const triggeredFaults = [...machine.faults.triggered];
  let [results, violation]: [EventResult[], ContractViolation | undefined] = [[], undefined];
  try {
    refuseBadEnd(outcome, timeoutMs, endNs);
    if (outcome.status === 0)
      results = readResults(
        [outcome.stdout, outcome.stderr],
        events.map((event) => truth.eventSpec(event)),
      );
  } catch (error) {
    if (!(error instanceof ContractViolation)) throw error;
    violation = error;
  }
  const estimated = results.filter(isScaled).map(({ event }) => event);
  const times = new CountingTimes({ machine, truth, traffic, stretches, asked, estimated });
  violation ??= emptyTimeIn(times, truth, results);
  const call = { firstTraffic: 0, endTraffic: traffic.length, triggeredFaults, observed: times };
  const start = { ...call, kind: 'start' as const, events, fromNs: 0n, toNs: 0n, results: [] };
  // A program that gives up at once must still have a reason to, so the run lasts at least as long as was asked.
  const stopNs = endNs + (asked?.ns ?? 1n);
  const stop = { ...call, kind: 'stop' as const, events: [], fromNs: stopNs, toNs: stopNs, results };
  machine.advance({ ns: SETTLE_NS });
  return {
    scenario,
    restoresCounts: false,
    machine,
    truth,
    calls: outcome.status === 0 ? [start, stop] : [{ ...start, thrown: { error: 'the program declined' } }],
    busy: times.busy,
    traffic,
    samples: new Map(),
    findings: checker.end(),
    violation,
    timedOut: outcome.killedFor === 'timeout' || outcome.killedFor === 'output',
    wasCutShort,
    stoppedWatchdog,
    command,
    outcome,
    times,
    usedPerf: checker.coverage().perfWrites > 0,
  };
}

import { parseTimeoutMs } from '../../base/duration';
import { PROGRAM_WORKLOAD } from '../../base/input/fixtures';
import { at, InputError, quote, refuseUnknownOptions } from '../../base/input/input-error';
import { parseMetricList } from '../../events/metrics';
import { type Machine, type MachineChoice, type MachineOptions, SimulatedMachine } from '../../sim';
import { byLine, type Finding } from '../check/finding';
import { type Watch, watch } from '../check/watch';
import { recordTruth, trueMetric, type TruthLine } from '../truth/truth-lines';

export interface ProgramOptions extends MachineOptions {
  readonly machine: MachineChoice;
  /** The checker's rules to skip. */
  readonly ignore?: readonly string[];
  /** The text on the program's standard input. The default is none. */
  readonly input?: string;
  /** The real time after which the program is killed, and the promise is rejected. The default is `'10min'`. */
  readonly timeout?: string;
  /** The user that the program runs as, if the test runs as root. The default is `nobody`. */
  readonly user?: string;
  /** Whether the kernel has `perf_event_open`. The default is true. */
  readonly perf?: boolean;
  /** Sets perf_event_paranoid, and takes CAP_PERFMON from the program. */
  readonly perfParanoid?: number;
}

/** A finished run of a program. The matchers take it in place of a machine or a watch. */
export interface ProgramRun {
  /** The exit status, or 128 + n if signal n killed the program. */
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
  readonly findings: readonly Finding[];
  /** What `pmulab exec` would warn of, such as an event that a program's execution does not feed. */
  readonly warnings: readonly string[];
  /** The lines that `--truth` would write. */
  readonly truth: readonly TruthLine[];
  /** The machine, as the program left it. */
  readonly machine: Machine;
  /** The checker that watched the run. It has ended. */
  readonly watch: Watch;
  readonly trueCount: Machine['trueCount'];
  /** A metric's true value, over the whole run and all CPUs. */
  readonly trueMetric: (metric: string) => number;
}

const MACHINE_KEYS = ['machine', 'workload', 'seed', 'faults', 'eventsFiles'];
const RUN_KEYS = ['ignore', 'input', 'timeout', 'user', 'perf', 'perfParanoid'];

function oneMetric(machine: SimulatedMachine, text: string): number {
  const [metric, ...others] = parseMetricList(machine.catalog, text, machine.spec);
  if (!metric || others.length > 0) throw new InputError(`trueMetric takes one metric, and ${quote(text)} is several`);
  const value = trueMetric(machine, metric);
  if (typeof value === 'string') throw new InputError(`${text} has no true value: ${value}`);
  return value;
}

export function refuseBadCommand(caller: string, given: unknown): void {
  if (!Array.isArray(given) || given.length === 0 || given.some((word) => typeof word !== 'string'))
    throw new InputError(`${caller} takes a command as a list of strings, such as ['./tool', '-t', '1']`);
}

/** Runs a Linux program on a simulated machine, as `pmulab exec --check --truth` does. */
export async function exec(command: readonly string[], options: ProgramOptions): Promise<ProgramRun> {
  refuseBadCommand('exec', command);
  if (!(options as Partial<ProgramOptions> | undefined)?.machine)
    throw new InputError("exec needs a machine, as in exec(command, { machine: 'zen5' })");
  refuseUnknownOptions(options, [...MACHINE_KEYS, ...RUN_KEYS]);
  const { workload = PROGRAM_WORKLOAD, seed, faults, eventsFiles, ignore, timeout = '10min' } = options;
  const timeoutMs = at('timeout', () => parseTimeoutMs(timeout));
  // Loaded here, because most users of `pmulab/testbed` do not need the simulated kernel.
  const { runCommand, MOST_OUTPUT_BYTES } = require('./run-command') as typeof import('./run-command');
  const machine = new SimulatedMachine(options.machine, { workload, seed, faults, eventsFiles });
  const checker = watch(machine, { ignore });
  const truth: TruthLine[] = [];
  const endTruth = recordTruth(machine, {}, (line) => truth.push(line));
  const { status, killedFor, stdout, stderr, warnings } = await runCommand(machine, command, { ...options, timeoutMs });
  if (status === undefined) {
    const why = killedFor === 'timeout' ? `still ran after ${timeout}` : `printed over ${MOST_OUTPUT_BYTES >> 20} MiB`;
    throw new Error(
      `${quote(command[0] ?? '')} ${why}, and was killed. It ended with:\n${(stdout + stderr).slice(-2000)}`,
    );
  }
  endTruth();
  return {
    status,
    stdout,
    stderr,
    findings: checker.end().toSorted(byLine),
    warnings: [...warnings, machine.program?.unfedWarning() ?? []].flat(),
    truth,
    machine,
    watch: checker,
    trueCount: (event, where) => machine.trueCount(event, where),
    trueMetric: (text) => oneMetric(machine, text),
  };
}

import type { Command } from 'commander';
import { isWatchdogOn, linux } from '../../driver/linux';
import { allowlistLine } from '../../pmu/allowlist';
import { NS_PER_SECOND } from '../../base/duration';
import { InputError } from '../../base/input/input-error';
import type { SimulatedMachine } from '../../sim';
import { runLines } from '../../testbed/script/run-script';
import { isFromReset } from '../../testbed/trace/header';
import { type AllowlistLine, NeededAllowlist } from '../../testbed/trace/needed-allowlist';
import { openInput, specOf, type Script } from '../../testbed/trace/read-trace';
import type { Trace } from '../../testbed/trace/trace';
import { jsonLine } from '../format';
import { type Invocation, withOutput } from '../invocation';
import {
  addCommand,
  type CommonOptions,
  cpusOption,
  durationOption,
  faultOption,
  isHost,
  refuseOptions,
  repeatedOption,
} from '../options';
import type { Output } from '../output';
import { protectInputs } from '../overwriting';
import { withHostSimulated } from '../machine-option';
import { driverFor, machineFrom, warningsTo } from '../simulation';

interface AllowlistOptions extends CommonOptions {
  readonly event?: string[];
  readonly metrics?: string[];
  readonly duration?: bigint;
  readonly cpu?: number[];
  readonly anyState?: boolean;
  /** Whether the host's NMI watchdog is on, which moves the driver to other counters. */
  readonly hasWatchdog?: boolean;
}

/** On a machine that other tools have used, the driver also has to clear what they left. */
const LEFTOVERS = ['dirty-start', 'left-frozen'];

function ofRun(
  options: AllowlistOptions,
  run: (machine: SimulatedMachine) => void,
  alsoWith: string[][] = [],
): NeededAllowlist {
  const machine = machineFrom(options);
  const needed = new NeededAllowlist(machine.spec, options.anyState ? 'any' : options.fault ? 'unknown' : 'reset');
  const used = alsoWith.map((more) => machine.twin({ faults: [...new Set([...(options.fault ?? []), ...more])] }));
  for (const each of [machine, ...used]) {
    needed.forget();
    each.traffic.subscribe((traffic) => needed.push(traffic));
    run(each);
  }
  return needed;
}

function ofPlan(options: AllowlistOptions): NeededAllowlist {
  const { event: events, metrics, cpu: cpus, duration: ns = NS_PER_SECOND, anyState } = options;
  const measure = (machine: SimulatedMachine): void => {
    const measurement = driverFor(machine, options).start({ events, metrics, cpus, duration: `${ns}ns` });
    machine.advance({ ns });
    measurement.stop();
  };
  const others = options.hasWatchdog ? [['nmi-watchdog'], ['nmi-watchdog', ...LEFTOVERS]] : [];
  return ofRun(options, measure, anyState ? [LEFTOVERS, ...others] : []);
}

const ofScript = ({ name, lines, options: own }: Script, options: AllowlistOptions): NeededAllowlist =>
  ofRun({ ...own, ...options }, (machine) => {
    runLines(name, lines, machine, { output: () => undefined, failure: () => undefined });
  });

function ofTrace(trace: Trace, { machine, anyState }: AllowlistOptions): NeededAllowlist {
  const needed = new NeededAllowlist(
    specOf(trace, machine),
    anyState ? 'any' : isFromReset(trace.header) ? 'reset' : 'unknown',
  );
  for (const { traffic, afterGap } of trace.entries) {
    if (afterGap) needed.forget();
    needed.push(traffic);
  }
  return needed;
}

const textOf = ({ address, writeMask, name }: AllowlistLine): string =>
  `${allowlistLine(address, writeMask)}${name === undefined ? '' : ` # "${name}"`}`;

function notesOn({ beyond: { pciFunctions, mmio, rdpmc } }: NeededAllowlist): string[] {
  const functions = [...pciFunctions].sort().map((name) => name.replace(/[^\w:.]/g, '_'));
  return [
    functions.length > 0 && `PCI configuration space, which needs root: ${functions.join(' ')}`,
    mmio && 'device memory, which needs /dev/mem',
    rdpmc && 'RDPMC, which /sys/bus/event_source/devices/cpu/rdpmc permits',
  ].flatMap((what) => (what ? [`Outside msr-safe's reach, the run also uses ${what}`] : []));
}

function allowlist(path: string | undefined, options: AllowlistOptions, output: Output, invocation: Invocation): void {
  if ((path === undefined) === ((options.event ?? options.metrics) === undefined))
    throw new InputError('give either a trace or script, or the events (-e) and metrics (-M) to count');
  protectInputs(options, path);
  const input = path === undefined ? undefined : openInput(path, warningsTo(invocation), options.machine);
  if (input) refuseOptions(options, ['duration', 'cpu'], 'is for the measurement of -e and -M');
  if (input && input.format !== 'script')
    refuseOptions(
      options,
      ['workload', 'seed', 'fault', 'eventsFile'],
      `is for a simulated run, and ${input.name} is a trace`,
    );
  const needed = !input
    ? ofPlan(options)
    : input.format === 'script'
      ? ofScript(input, options)
      : ofTrace(input, options);
  // A kernel trace includes the kernel's own MSRs, and it would be dangerous to allow users to access those.
  const isKernels = ({ name }: AllowlistLine): boolean => input?.format === 'tracepoints' && name === undefined;
  const [lines, notes] = [needed.lines(), notesOn(needed)];
  if (input && lines.length + notes.length === 0)
    throw new InputError(`${input.name} has no register access, so there is nothing to allow`);
  if (input?.format === 'likwid') notes.push('LIKWID logs every MSR access in direct mode (-M 0) only');
  if (input?.format !== 'script' && input?.isCutOff())
    notes.push('The trace is cut off, so the rest of its run may need more');
  if (lines.some(isKernels)) notes.push('MSRs outside the PMU are left out, because they belong to the kernel');
  if (options.json) {
    for (const { address, writeMask, name } of lines.filter((line) => !isKernels(line)))
      output.line(jsonLine({ msr: BigInt(address), 'write-mask': writeMask, name }));
    for (const note of notes) output.line(jsonLine({ note }));
    return;
  }
  output.line('# MSR      Write mask');
  for (const line of lines) output.line(`${isKernels(line) ? '# ' : ''}${textOf(line)}`);
  if (!options.anyState && lines.some(({ writeMask }) => writeMask !== 0n))
    notes.push('The masks suit registers that start as in this run; --any-state allows for what other tools leave');
  for (const note of notes) output.line(`# ${note}`);
}

/** A host's registers hold whatever other tools left, and msr-safe silently keeps a bit that is outside a mask. */
const forHost = (options: AllowlistOptions): AllowlistOptions => ({
  ...withHostSimulated(options),
  anyState: true,
  hasWatchdog: isWatchdogOn(linux),
});

export function define(program: Command, invocation: Invocation): void {
  addCommand(
    program,
    'allowlist',
    'Print the smallest msr-safe allowlist that a trace, a script or a measurement needs',
    'allowlist --machine zen5 -M ipc,memory_bandwidth_total',
    'allowlist --machine zen5 fixtures/scripts/zen5-merge-pair.sh',
  )
    .argument('[file]', "a trace, a log or a register script; '-' reads standard input")
    .addOption(repeatedOption('-e, --event <events>', 'allow what stat needs to count these events'))
    .addOption(repeatedOption('-M, --metrics <metrics>', 'allow what stat needs to compute these metrics'))
    .addOption(durationOption())
    .addOption(cpusOption())
    .addOption(faultOption())
    .option('--any-state', 'make the masks wide enough for whatever the registers hold at the start, as for a host')
    .action((path: string | undefined, options: AllowlistOptions) =>
      withOutput(options, invocation, (output) =>
        allowlist(path, isHost(options) ? forHost(options) : options, output, invocation),
      ),
    );
}

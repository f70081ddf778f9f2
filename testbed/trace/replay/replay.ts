import { lazy } from '../../../base/collections';
import { parseDurationNs } from '../../../base/duration';
import { refuseUnknownOptions } from '../../../base/input/input-error';
import { busOf, type BusQueries } from '../../../pmu/bus/access';
import type { Bus } from '../../../pmu/bus/bus';
import type { Traffic } from '../../../pmu/bus/traffic';
import type { MachineChoice } from '../../../sim';
import { sysfsName } from '../json-line';
import { specOf, readTrace } from '../read-trace';
import { Answers, cpuidKey } from './answers';
import { Player } from './player';

export interface ReplayOptions {
  /** The machine on which a kernel's or LIKWID's log was recorded. pmulab's own traces name theirs. */
  readonly machine?: MachineChoice;
}

export interface Replay {
  /** Gives each read its recorded value or error, and throws a `ReplayMismatch` at the first access that differs. */
  readonly bus: Bus;
  rdpmc(cpu: number, index: number): bigint;
  /**
   * Takes the place of a wait. Runs the driver's timers and interrupt handlers, up to the next access that neither made.
   * @param duration such as `'10ms'`; a simulation's trace is played no further than this
   */
  advance(duration?: string): void;
  /** Throws a `ReplayMismatch` if any access differed, even if the driver caught the error, or if accesses are left. */
  finish(): void;
  /** Problems in the part of the file that has been read, such as a last line that is cut off. */
  readonly warnings: readonly string[];
}

/** Plays a trace back to a driver. The file is read as it is played. */
export function replayTrace(path: string, options: ReplayOptions = {}): Replay {
  refuseUnknownOptions(options, ['machine']);
  const warnings: string[] = [];
  const trace = readTrace(path, (message) => warnings.push(message), options.machine);
  const spec = lazy(() => specOf(trace, options.machine));
  const answers = new Answers(spec);
  // A kernel's log also has MSRs that are not the PMU's, such as the timer's.
  const map = trace.format === 'tracepoints' ? spec().map : undefined;
  const isTheDrivers = (traffic: Traffic): boolean =>
    traffic.kind === 'pmi' ||
    (traffic.agent === undefined &&
      !(map && 'space' in traffic && traffic.space === 'msr' && !map.msr(traffic.address)));
  const player = new Player(trace, answers, isTheDrivers);
  const asked = (key: string): Answers => {
    player.ask(key);
    return answers;
  };
  const queries: BusQueries = {
    onlineCpus: () => asked('online-cpus').onlineCpus(),
    pciFunctions: () => asked('pci-functions').pciFunctions(),
    cpuid: (cpu, leaf, subleaf = 0) => asked(cpuidKey(cpu, leaf, subleaf)).cpuid(cpu, leaf, subleaf),
    clock: { nowNs: () => player.readClock(), scheduler: player.timers.scheduler },
    pmi: trace.header?.interrupts ? player.interrupts.pmi : undefined,
  };
  return {
    warnings,
    advance: (duration) => player.advance(duration === undefined ? undefined : parseDurationNs(duration)),
    finish: () => player.finish(),
    rdpmc: (cpu, index) => player.access({ kind: 'read', space: 'rdpmc', cpu, index }),
    bus: busOf(queries, (request) =>
      player.access(request.space === 'pci' ? { ...request, pciFunction: sysfsName(request.pciFunction) } : request),
    ),
  };
}

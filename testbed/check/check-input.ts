import type { Catalog } from '../../events/catalog';
import { catalogFor, type CatalogOptions } from '../../events/events-file';
import { parseEventList } from '../../events/event-list';
import { ifValid, InputError, refuseUnknownOptions } from '../../base/input/input-error';
import { parseInteger } from '../../base/numbers';
import type { TextLine } from '../../base/input/text-file';
import { type MachineChoice, SimulatedMachine } from '../../sim';
import type { MachineSpec } from '../../machines/machine-spec';
import { runLines, type ScriptListener } from '../script/run-script';
import type { TraceHeader } from '../trace/header';
import { openInput, specOf } from '../trace/read-trace';
import type { ScriptOptions } from '../trace/script-options';
import type { Trace, TraceEntry, Warn } from '../trace/trace';
import { CHECK_OPTIONS, Checker, type CheckOptions } from './checker';
import { type CheckCoverage, checkedNothing } from './coverage';
import type { Finding } from './finding';
import { liveView, type ModelView, startView } from './model-view';
import type { Shadow } from './shadow/shadow';

type Report = (finding: Finding) => void;

function refuseEmpty(name: string, coverage: CheckCoverage): void {
  const but = coverage.perfWrites > 0 ? " but perf's" : '';
  if (checkedNothing(coverage))
    throw new InputError(`${name} has no register accesses${but}, so there is nothing to check`);
}

/** Runs a register script on `machine`, and checks what it does. */
function checkScript(
  { name, lines }: { readonly name: string; readonly lines: Iterable<TextLine> },
  machine: SimulatedMachine,
  report: Report,
  options: CheckOptions,
  execAdvice: ScriptListener['execAdvice'],
): CheckCoverage {
  const checker = new Checker(machine, report, options, { model: liveView(machine), isScript: true });
  let [line, failedLine] = [0, 0];
  const subscription = machine.traffic.subscribe((traffic) => {
    if ('error' in traffic && traffic.error) failedLine = line;
    checker.push(traffic, line);
  });
  try {
    runLines(name, lines, machine, {
      line: (number) => (line = number),
      waiting: () => checker.wait(),
      execAdvice,
      output: () => undefined,
      failure: (_, text) => (line === failedLine ? undefined : checker.reportMissingDevice(line, text)),
    });
  } finally {
    subscription.unsubscribe();
  }
  refuseEmpty(name, checker.coverage());
  checker.end();
  return checker.coverage();
}

/**
 * Rebuilds the machine on which a simulated trace began, to learn the registers' initial values.
 * The `allowlist` fault is left out, because its file may be gone and it changes no register.
 */
function startViewFor({ simulated, machine, seed = '1', faults }: TraceHeader): ModelView | undefined {
  const lasting = faults.filter((fault) => !fault.startsWith('allowlist'));
  const start = simulated
    ? ifValid(() => new SimulatedMachine(machine, { seed: parseInteger(seed), faults: lasting }))
    : undefined;
  return start && startView(start);
}

/** The events that the header says were requested, except those from an events file that is not given now. */
const knownEvents = (catalog: Catalog, { events = [] }: Partial<TraceHeader> = {}): string[] =>
  events.filter((list) => ifValid(() => parseEventList(catalog, list)));

export interface TraceCheckOptions extends CheckOptions, CatalogOptions {
  /** The machine that the trace was recorded on. It overrides the trace's header. */
  readonly machine?: MachineChoice;
}

/** Checks a trace's entries, using what the trace's format and header say about the run. */
export class TraceChecker {
  readonly spec: MachineSpec;
  readonly catalog: Catalog;
  private readonly checker: Checker;
  private lastGap: TraceEntry | undefined;

  constructor(trace: Trace, report: Report, { machine, eventsFiles, ...options }: TraceCheckOptions = {}) {
    const { header, format } = trace;
    // A kernel's trace starts in mid-run, and LIKWID's log leaves writes out.
    const { excerpt = format !== 'pmulab' } = options;
    const isAsRecorded = header && !excerpt && (machine === undefined || machine === header.machine.extends);
    const model = isAsRecorded ? startViewFor(header) : undefined;
    const spec = (this.spec = model?.spec ?? specOf(trace, machine));
    const catalog = (this.catalog = catalogFor(spec.part, { eventsFiles }));
    const { events = knownEvents(catalog, header) } = options;
    this.checker = new Checker(
      { spec, catalog },
      report,
      { ...options, excerpt, events },
      { model, mayOmitEvents: options.events === undefined },
    );
  }

  push(entry: TraceEntry): void {
    if (entry.afterGap && entry !== this.lastGap) this.checker.forget();
    this.checker.push(entry.traffic, entry.line);
  }

  /** Takes in the lost events and the time before an access that is about to be pushed. Returns the state that it meets. */
  advanceTo(entry: TraceEntry): Shadow {
    if (entry.afterGap) {
      this.checker.forget();
      this.lastGap = entry;
    }
    if (entry.traffic.timeNs !== undefined) this.checker.passTime(entry.traffic.timeNs);
    return this.checker.shadow;
  }

  coverage(): CheckCoverage {
    return this.checker.coverage();
  }

  /** @param isCut whether the file was cut short, so that its end is not the run's */
  end(isCut: boolean): void {
    this.checker.end({ isCut });
  }
}

export interface InputCallbacks {
  readonly warn: Warn;
  /** Makes the machine for a script, given the options in the script's `# pmulab` line. */
  machineFor(declared: ScriptOptions): SimulatedMachine;
  /** Says how to run a script that needs a shell. */
  readonly execAdvice?: (interpreter: readonly string[], declared: ScriptOptions) => string;
  /** Called if the file is a trace, before its entries are read. */
  onTrace?(trace: Trace): void;
}

/** Checks a script or a trace of any format. */
export function checkInput(
  path: string,
  report: Report,
  options: TraceCheckOptions,
  callbacks: InputCallbacks,
): CheckCoverage {
  const input = openInput(path, callbacks.warn, options.machine);
  refuseUnknownOptions(options, ['machine', 'eventsFiles', ...CHECK_OPTIONS]);
  const { ignore, excerpt, events, period } = options;
  if (input.format === 'script') {
    const { execAdvice } = callbacks;
    const advice = execAdvice && ((interpreter: readonly string[]) => execAdvice(interpreter, input.options));
    return checkScript(input, callbacks.machineFor(input.options), report, { ignore, excerpt, events, period }, advice);
  }
  callbacks.onTrace?.(input);
  const checker = new TraceChecker(input, report, options);
  for (const entry of input.entries) checker.push(entry);
  refuseEmpty(input.name, checker.coverage());
  checker.end(input.isCutOff());
  return checker.coverage();
}
